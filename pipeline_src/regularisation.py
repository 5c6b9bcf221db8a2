"""Updates of α_h. Each gives the new α_h by cell.

A function under `@update` serves the strategy of its name.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pipeline_src.marking import TIE

if TYPE_CHECKING:  # the names of the updates are known without DOLFINx
    from pipeline_src.step import FunctionOfStep, Step

UPDATES: dict[str, FunctionOfStep] = {}


def update(function: FunctionOfStep) -> FunctionOfStep:
    """Make a function known as a strategy, under its own name. The latest of a name counts."""
    UPDATES[function.__name__] = function
    return function


def lowered(step: Step, factor: np.ndarray | float) -> np.ndarray:
    """α + (α_h − α) · factor, within [α, α_h]. A factor of 1 keeps α_h to the last bit."""
    alpha = step.alpha
    alpha_h = step.alpha_h
    lower = np.clip(alpha + (alpha_h - alpha) * factor, alpha, alpha_h)
    return np.where(factor < 1, lower, alpha_h)


@update
def paper(step: Step) -> np.ndarray:
    """Algorithm 1's factor: 1 + r(ρ − 1), with r = (η_α,T − min) / (max − min).

    Where all η_α,T are equal and positive, r = 1: the paper's r = 0 would never end.
    """
    eta = step.eta_alpha
    low, high = step.all_ranks.min(eta), step.all_ranks.max(eta)
    r = (eta - low) / (high - low) if high - low > TIE * high else eta > 0
    return lowered(step, 1 + r * (step.rho - 1))


@update
def equidistribute(step: Step) -> np.ndarray:
    """η_α,T is linear in α_h − α, so aim each cell at its share of a goal for η_α.

    The goal is half the tolerance, but no less than a hundredth of η_α. Aiming lower at once would
    flatten α_h wherever the early, smeared-out state has a gradient that the true one lacks.
    """
    goal = max(step.tol_alpha / 2, step.all_ranks.norm(step.eta_alpha) / 100)
    share = goal * np.sqrt(step.volumes / step.all_ranks.sum(step.volumes))
    return lowered(step, (share / np.maximum(step.eta_alpha, share)).clip(1e-3))


@update
def fixed(step: Step) -> np.ndarray:
    """α_h starts at α, so there is nothing to lower."""
    return lowered(step, 0.0)


@update
def uniform(step: Step) -> np.ndarray:
    """ρ in every cell."""
    return lowered(step, step.rho)
