"""Which cells to refine. Each marking takes the worst cell, and treats equal cells alike.

A function under `@marking` serves the `adapt.marking` of its name.
"""

from collections.abc import Callable

import numpy as np

from pipeline_src.parallel.reductions import AllRanks

TIE = 1e-7
"""Values this close count as equal, so that rounding cannot break a symmetry."""

Marking = Callable[[np.ndarray, float, AllRanks], np.ndarray]
MARKINGS: dict[str, Marking] = {}


def marking(function: Marking) -> Marking:
    """Make a function known as a marking, under its own name."""
    return MARKINGS.setdefault(function.__name__, function)


def at_least(eta: np.ndarray, threshold: float) -> np.ndarray:
    """True where η_T reaches the threshold, or ties with it."""
    return eta >= threshold * (1 - TIE)


@marking
def maximum(eta: np.ndarray, theta: float, all_ranks: AllRanks) -> np.ndarray:
    """η_T ≥ θ max η_T"""
    return at_least(eta, theta * all_ranks.max(eta))


@marking
def doerfler(eta: np.ndarray, theta: float, all_ranks: AllRanks) -> np.ndarray:
    """The fewest cells with Σ η_T² ≥ θη², and any that tie with the last of them."""
    squares = eta**2
    bulk = theta * all_ranks.sum(squares)
    low = 0.0
    high = all_ranks.max(eta)
    while high > low * (1 + TIE / 100):  # bisect for the highest threshold that keeps the bulk
        middle = (low + high) / 2
        low, high = (
            (middle, high) if all_ranks.sum(squares * (eta >= middle)) >= bulk else (low, middle)
        )
    return at_least(eta, low)


@marking
def equidistribution(eta: np.ndarray, theta: float, all_ranks: AllRanks) -> np.ndarray:
    """η_T ≥ θη / √(number of cells)"""
    return at_least(eta, theta * np.sqrt(all_ranks.mean(eta**2)))
