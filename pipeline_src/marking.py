"""Which cells to refine. Each marking takes the worst cell, and treats equal cells alike.

A function under `@marking` serves the `adapt.marking` of its name.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:  # the names of the markings are known without DOLFINx
    from pipeline_src.step import FunctionOfStep, Step

TIE = 1e-7
"""Values this close count as equal, so that rounding cannot break a symmetry."""

MARKINGS: dict[str, FunctionOfStep] = {}


def marking(function: FunctionOfStep) -> FunctionOfStep:
    """Make a function known as a marking, under its own name. The latest of a name counts."""
    MARKINGS[function.__name__] = function
    return function


def at_least(eta: np.ndarray, threshold: float) -> np.ndarray:
    """True where η_T reaches the threshold, or ties with it."""
    return eta >= threshold * (1 - TIE)


@marking
def maximum(step: Step) -> np.ndarray:
    """η_T ≥ θ max η_T"""
    return at_least(step.eta_h, step.theta * step.all_ranks.max(step.eta_h))


@marking
def doerfler(step: Step) -> np.ndarray:
    """The fewest cells with Σ η_T² ≥ θη², and any that tie with the last of them."""
    eta = step.eta_h
    all_ranks = step.all_ranks
    squares = eta**2
    bulk = step.theta * all_ranks.sum(squares)
    low = 0.0
    high = all_ranks.max(eta)
    while high > low * (1 + TIE / 100):  # bisect for the highest threshold that keeps the bulk
        middle = (low + high) / 2
        keeps_bulk = all_ranks.sum(squares * (eta >= middle)) >= bulk
        low, high = (middle, high) if keeps_bulk else (low, middle)
    return at_least(eta, low)


@marking
def equidistribution(step: Step) -> np.ndarray:
    """η_T ≥ θη / √(number of cells)"""
    return at_least(step.eta_h, step.theta * np.sqrt(step.all_ranks.mean(step.eta_h**2)))
