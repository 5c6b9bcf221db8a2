"""What the mesh costs in J, from the enriched step and the history, and when to take a step."""

from collections.abc import Mapping
from dataclasses import dataclass
import math
from typing import Any

import numpy as np

from pipeline_src.problem import History

SAFETY = {1: 1.3, 2: 1.5, 3: 1.7}
"""A factor on the estimates, by degree. Where the solution is rough, one more degree gains the
less the higher the degree is."""
CANCELLATION = 5
"""Errors of opposite signs may cancel by chance, so their sum counts as at least S over this."""
RESOLVED = 0.3
"""A step that changes z_h by more than this share shows a mesh too coarse to estimate anything."""
BLIND = 4
"""If the whole step finds so many times S, the local one is no guide, as on stretched cells."""
SMALL = 60_000
"""Up to so many unknowns in the enriched space, a whole step takes less than a second."""
GROWTH = 6
"""With its matrix, a whole step costs about as much as a solve of so many times the unknowns."""


@dataclass(frozen=True)
class MeshError:
    """What the mesh costs in J."""

    by_cell: np.ndarray
    total: float
    S: float
    """The sum of the indicators."""
    from_correction: float
    """What the whole step gives, or would give if its ratio to S is as it last was."""
    is_confirmed: bool
    """True if there has been a mesh to extrapolate from."""


def saturation(degree: int) -> float:
    """The error over what degree k + 1 finds of it. At the tip of a crack, it goes as 1/k²."""
    return 1 / (1 - (degree / (degree + 1)) ** 2)


def last_global(history: History) -> Mapping[str, Any] | None:
    """The last iteration at which the whole step was taken."""
    return next((row for row in reversed(history) if not math.isnan(row["richer_step"])), None)


def calibration(last: Mapping[str, Any] | None) -> float:
    """The error over the local step's sum, as the last whole step found it."""
    if last is None:
        return 1.0
    # After a blind local step, the stored ratio is to the whole step's own indicators.
    return float(max(last["cost_calibration"], abs(last["richer_step"]) / (last["local_sum"] or 1)))


def is_blind(step: float, local_sum: float) -> bool:
    """True if the whole step finds far more than the local one."""
    return abs(step) > BLIND * local_sum


def from_correction(estimate: float, indicator_sum: float) -> float:
    """The size of the error, from the whole step's estimate of J* − J_h and its indicators."""
    return max(abs(estimate), indicator_sum / CANCELLATION)


def extrapolated(J: float, S: float, history: History) -> float | None:
    """If the error is proportional to S, the change of J since S was twice as large gives it.

    At a singularity, the enriched space sees only part of the error. This sees all of it.
    """
    for row in reversed(history):
        if row["indicator_sum"] >= 2 * S > 0 and math.isfinite(row["J_h"]):
            return float(abs(J - row["J_h"]) * S / (row["indicator_sum"] - S))
    return None


def combined(step: float, unseen: float, from_history: float | None, degree: int) -> float:
    """The mesh's error from the whole step, what no such step would see, and the extrapolation."""
    if from_history is None:
        return saturation(degree) * step + unseen
    return max(SAFETY[degree] * step + unseen, SAFETY[degree] * from_history)


def needs_global(unknowns: int, last: Mapping[str, Any] | None) -> bool:
    """True if the local step is blind, or has yet to be calibrated on a mesh of some size."""
    return is_blind(last["richer_step"], last["local_sum"]) if last else unknowns > SMALL / 3


def is_global_due(
    unknowns: int, order: float, excess: float, would_stop: bool, has_jumps: bool, history: History
) -> bool:
    """True if the whole step is due all the same, with so many unknowns in the enriched space.

    The error seems `excess` times its tolerance, and falls with the unknowns at this `order`. On
    a small mesh the step is taken before stopping. On a large one it would add a half to the last
    pass, so it is taken while the mesh is still well short of its last size. That will not do if
    κ `has_jumps` inside cells: the local step sees less and less of their error as the mesh grows.
    """
    last = last_global(history)
    if last is None:
        return would_stop or excess <= CANCELLATION
    if would_stop:
        return unknowns <= SMALL or has_jumps or last["adjoint_change"] > RESOLVED
    is_stale = unknowns >= GROWTH * last["richer_dofs"] and unknowns > SMALL / 3
    return is_stale and (unknowns <= SMALL or excess >= GROWTH**order)
