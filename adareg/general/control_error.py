"""How good the control is, and what more a run does for it once J is accurate enough."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import dropwhile
from typing import Any

import numpy as np

from adareg.general.mesh_error import RESOLVED
from adareg.settings.case import DEFAULT_RTOL_CONTROL, Adapt
from pipeline_src.problem import History

MORE_WORK = 4
"""For the default tolerance on the control, the mesh may grow so many times beyond what J needs."""
LITTLE_WORK = 30_000
"""It may also grow to so many unknowns, which take about a second."""
ALPHA_SHARE = 1.5
"""Of the mesh's part, what α_h may add. That is overstated, so more would spoil the total."""
SOLVER_ERROR = 1e-7
"""A relative error of the control that the linear solver leaves anyway."""


@dataclass(frozen=True)
class ControlError:
    """Relative, in L²."""

    of_mesh: float
    of_alpha: float
    """How much F(z_h) would change with α in place of α_h."""
    of_adjoint: float
    """How much the enriched step changes z_h."""
    vanishes: bool
    """Whether the optimal control seems to be 0, and this one to be nothing but error."""
    by_cell: np.ndarray
    """The squares of the mesh's part, in no particular units."""
    calibration: float
    """The mesh's part by the whole step, over that by the local one."""

    @property
    def total(self) -> float:
        return float(np.hypot(self.of_mesh, self.of_alpha))

    @property
    def alpha_dominates(self) -> bool:
        return self.of_alpha > max(ALPHA_SHARE * self.of_mesh, SOLVER_ERROR)

    def goal_for(self, gap: float) -> float:
        """The gap at which α_h adds a third of the mesh's part. It goes as the square of that."""
        return gap * (self.of_mesh / self.of_alpha / 3) ** 2


@dataclass(frozen=True)
class Verdict:
    lowering: bool = False
    refining: bool = False
    remark: str = ""


def _is_short_of_J(row: Mapping[str, Any]) -> bool:
    return bool(row["eta_h"] ** 2 + row["eta_alpha"] ** 2 > row["tol_h"] ** 2)


def verdict(
    error: ControlError, adapt: Adapt, dim: int, unknowns: int, history: History
) -> Verdict:
    """J hardly depends on some controls, and a coarse mesh may not see a resonance at all."""
    tolerance = adapt.rtol_control or DEFAULT_RTOL_CONTROL[dim]
    is_resolved = error.of_adjoint <= RESOLVED
    if adapt.refine == "none" or (error.total <= tolerance and is_resolved):
        return Verdict(lowering=error.alpha_dominates)
    if not adapt.rtol_control:
        since = [row["n_dofs"] for row in dropwhile(_is_short_of_J, history)] + [unknowns]
        affordable = max(MORE_WORK * since[0], LITTLE_WORK)
        needed = unknowns * max(error.of_mesh / tolerance, 1) ** dim  # if it falls as h does
        if needed > affordable and is_resolved:
            remark = (
                f"J is within its tolerance, but the control is {error.total:.0%} off. It would "
                "take a far finer mesh, which adapt.rtol_control asks for."
            )
            return Verdict(lowering=error.alpha_dominates, remark=remark)
        if sum(since) > affordable and error.vanishes:
            return Verdict(remark="J is within its tolerance. The control cannot be told from 0.")
    return Verdict(
        lowering=error.of_alpha > error.of_mesh / 2,
        refining=error.of_mesh >= error.of_alpha or not is_resolved,
    )
