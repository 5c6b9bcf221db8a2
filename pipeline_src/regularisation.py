"""Updates of α_h. Each gives a factor by cell, for α_h ← α + (α_h − α) · factor.

A function under `@update` serves the strategy of its name.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pipeline_src.marking import TIE
from pipeline_src.parallel.reductions import AllRanks


@dataclass(frozen=True)
class Step:
    """What an update may go by."""

    alpha: float
    alpha_h: np.ndarray
    eta: np.ndarray
    """η_α,T"""
    tolerance: float
    """The tolerance on η_α."""
    rho: float
    volumes: np.ndarray
    all_ranks: AllRanks


Update = Callable[[Step], np.ndarray | float]
UPDATES: dict[str, Update] = {}


def update(function: Update) -> Update:
    """Make a function known as a strategy, under its own name."""
    return UPDATES.setdefault(function.__name__, function)


def lowered(strategy: str, step: Step) -> np.ndarray:
    """The new α_h, within [α, α_h]. A factor of 1 leaves it as it is, to the last bit."""
    factor = UPDATES[strategy](step)
    alpha = step.alpha
    alpha_h = step.alpha_h
    return np.where(
        factor < 1, np.clip(alpha + (alpha_h - alpha) * factor, alpha, alpha_h), alpha_h
    )


@update
def paper(step: Step) -> np.ndarray:
    """Algorithm 1's factor: 1 + r(ρ − 1), with r = (η_α,T − min) / (max − min).

    Where all η_α,T are equal and positive, r = 1: the paper's r = 0 would never end.
    """
    low, high = step.all_ranks.min(step.eta), step.all_ranks.max(step.eta)
    r = (step.eta - low) / (high - low) if high - low > TIE * high else step.eta > 0
    return 1 + r * (step.rho - 1)


@update
def equidistribute(step: Step) -> np.ndarray:
    """η_α,T is linear in α_h − α, so aim each cell at its share of a goal for η_α.

    The goal is half the tolerance, but no less than a hundredth of η_α. Aiming lower at once would
    flatten α_h wherever the early, smeared-out state has a gradient that the true one lacks.
    """
    goal = max(step.tolerance / 2, step.all_ranks.norm(step.eta) / 100)
    share = goal * np.sqrt(step.volumes / step.all_ranks.sum(step.volumes))
    return np.asarray((share / np.maximum(step.eta, share)).clip(1e-3))


@update
def fixed(step: Step) -> float:
    """α_h starts at α, so there is nothing to lower."""
    return 0.0


@update
def uniform(step: Step) -> float:
    """ρ in every cell."""
    return step.rho
