"""The estimated error of the control."""

from dataclasses import dataclass

import numpy as np

ALPHA_SHARE = 1.5
"""Of the mesh's part, what α_h may add. That is overstated, so more would spoil the total."""
SOLVER_ERROR = 1e-7
"""A relative error of the control that the linear solver leaves anyway."""


@dataclass(frozen=True)
class ControlError:
    """The parts of the control's relative error in L²."""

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
