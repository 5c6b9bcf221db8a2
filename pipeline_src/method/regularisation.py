"""Updates of α_h. Each gives a factor by cell, for α_h ← α + (α_h − α) · factor.

A function under `@update` serves the `adapt.strategy` of its name. The paper's is in `paper/`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pipeline_src.fem.parallel.reductions import AllRanks


@dataclass(frozen=True)
class Step:
    """What an update may go by."""

    alpha: float
    alpha_h: np.ndarray
    eta: np.ndarray
    """η_α,T"""
    tolerance: float
    """On η_α."""
    rho: float
    volumes: np.ndarray
    all_ranks: AllRanks
    everywhere: bool = False


Update = Callable[[Step], np.ndarray | float]
UPDATES: dict[str, Update] = {}


def update(function: Update) -> Update:
    return UPDATES.setdefault(function.__name__, function)


def lowered(strategy: str, step: Step) -> np.ndarray:
    """α_h stays within [α, α_h]. A factor of 1 leaves it as it is, to the last bit."""
    factor = UPDATES[strategy](step)
    alpha = step.alpha
    alpha_h = step.alpha_h
    return np.where(
        factor < 1, np.clip(alpha + (alpha_h - alpha) * factor, alpha, alpha_h), alpha_h
    )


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
    return step.rho


@update
def balanced(step: Step) -> np.ndarray | float:
    """Here η_α,T² is gap_T. Where that is over its share, aim at half of it, a tenth at a time."""
    if step.everywhere:
        return 0.1
    share = step.tolerance * np.sqrt(step.volumes / step.all_ranks.sum(step.volumes))
    return np.where(step.eta > share, (share / np.maximum(step.eta, 1e-300) / 2).clip(0.1), 1)
