"""What the mesh costs in J, and when the global correction has to be computed."""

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
"""If the correction changes z_h by a larger share, the mesh is too coarse for any estimate."""
BLIND = 4
"""If the global correction finds this multiple of S, the local one is no guide."""
ROUNDING = 1e-13
"""An S below this share of J is rounding, as when V_h holds the solution. It says nothing."""
SMALL = 60_000
"""Up to this number of enriched unknowns, the global correction takes less than a second."""
GROWTH = 6
"""With its matrix, the global correction costs as much as a solve this many times as large."""


@dataclass(frozen=True)
class MeshError:
    """What the mesh costs in J."""

    by_cell: np.ndarray
    total: float
    S: float
    """The sum of the indicators."""
    from_correction: float
    """What the global correction gives, or would give if its ratio to S is as it last was."""
    is_confirmed: bool
    """True if there has been a mesh to extrapolate from."""


def saturation(degree: int) -> float:
    """The error over what degree k + 1 finds of it. At the tip of a crack, it goes as 1/k²."""
    return 1 / (1 - (degree / (degree + 1)) ** 2)


def last_global(history: History) -> Mapping[str, Any] | None:
    """The last iteration at which the global correction was computed."""
    return next((row for row in reversed(history) if not math.isnan(row["richer_step"])), None)


def calibration(last: Mapping[str, Any] | None) -> float:
    """The error over the local correction's sum, as the last global one found it."""
    if last is None:
        return 1.0
    # If the local correction was blind, the stored ratio is to the global one's indicators.
    return float(max(last["cost_calibration"], abs(last["richer_step"]) / (last["local_sum"] or 1)))


def is_blind(found: float, local_sum: float) -> bool:
    """True if the global correction finds far more than the local one, as on stretched cells."""
    return abs(found) > BLIND * local_sum


def from_correction(estimate: float, indicator_sum: float) -> float:
    """The size of the error, from the global correction's J* − J_h and its indicators."""
    return max(abs(estimate), indicator_sum / CANCELLATION)


def extrapolated(J: float, S: float, history: History) -> float | None:
    """If the error is proportional to S, the change of J since S was twice as large gives it.

    At a singularity, the enriched space sees only part of the error. This sees all of it.
    """
    for row in reversed(history):
        is_larger = row["indicator_sum"] >= max(2 * S, ROUNDING * abs(J))
        if is_larger and S > 0 and math.isfinite(row["J_h"]):
            return float(abs(J - row["J_h"]) * S / (row["indicator_sum"] - S))
    return None


def combined(seen: float, unseen: float, from_history: float | None, degree: int) -> float:
    """The mesh's error, from what a correction sees, what it does not, and the extrapolation."""
    if from_history is None:
        return saturation(degree) * seen + unseen
    return max(SAFETY[degree] * seen + unseen, SAFETY[degree] * from_history)


def needs_global(unknowns: int, last: Mapping[str, Any] | None) -> bool:
    """True if the local correction is blind, or is not yet calibrated on a mesh of some size."""
    return is_blind(last["richer_step"], last["local_sum"]) if last else unknowns > SMALL / 3


def is_global_due(
    unknowns: int, order: float, excess: float, would_stop: bool, is_erratic: bool, history: History
) -> bool:
    """True if the global correction is due, although the local one is a usable guide.

    On a small mesh it is computed before stopping. On a large one it would add half to the time of
    the last iteration, so it is computed while the mesh is still well short of its last size.

    Args:
        unknowns: Those of the enriched space.
        order: The rate at which the error falls with the unknowns.
        excess: The error over its tolerance, by the local correction.
        would_stop: True if the run would end on the local correction.
        is_erratic: True if an earlier calibration will not do, as the local correction does not
            follow the error. That is so if κ jumps inside cells, or if α is found from the noise.
        history: The earlier iterations.
    """
    last = last_global(history)
    if last is None:
        return would_stop or excess <= CANCELLATION
    if would_stop:
        return unknowns <= SMALL or is_erratic or last["adjoint_change"] > RESOLVED
    is_stale = unknowns >= GROWTH * last["richer_dofs"] and unknowns > SMALL / 3
    return is_stale and (unknowns <= SMALL or excess >= GROWTH**order)
