"""Which cells to refine. Each marking takes the worst cell, and treats equal cells alike.

A function under `@marking` becomes a choice of `adapt.marking`, by its name.
"""

from collections.abc import Callable

import numpy as np

from pipeline_src.mesh.parallel.whole import Whole

TIE = 1e-7
"""Values this close count as equal, so that rounding cannot break a symmetry."""

Marking = Callable[[np.ndarray, float, Whole], np.ndarray]
MARKINGS: dict[str, Marking] = {}


def marking(function: Marking) -> Marking:
    return MARKINGS.setdefault(function.__name__, function)


def at_least(eta: np.ndarray, threshold: float) -> np.ndarray:
    return eta >= threshold * (1 - TIE)


@marking
def maximum(eta: np.ndarray, theta: float, whole: Whole) -> np.ndarray:
    """η_T ≥ θ max η_T"""
    return at_least(eta, theta * whole.max(eta))


@marking
def doerfler(eta: np.ndarray, theta: float, whole: Whole) -> np.ndarray:
    """The fewest cells with Σ η_T² ≥ θη², and any that tie with the last of them."""
    squares = eta**2
    bulk, low, high = theta * whole.sum(squares), 0.0, whole.max(eta)
    while high > low * (1 + TIE / 100):  # bisect for the highest threshold that keeps the bulk
        middle = (low + high) / 2
        low, high = (
            (middle, high) if whole.sum(squares * (eta >= middle)) >= bulk else (low, middle)
        )
    return at_least(eta, low)


@marking
def equidistribution(eta: np.ndarray, theta: float, whole: Whole) -> np.ndarray:
    """η_T ≥ θη / √(number of cells)"""
    return at_least(eta, theta * np.sqrt(whole.mean(eta**2)))
