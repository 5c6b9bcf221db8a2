"""A solution of the general problem, with what Newton's method knows of it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from dolfinx import fem

from pipeline_src.problem import Solution


@dataclass(frozen=True)
class Iterate(Solution):
    """An iterate of Newton's method."""

    is_carried: bool = False
    """True if it is only a start, as from a coarser mesh, so that neither equation holds."""
    cost: float = np.nan
    """J of the control F(z), with any penalty."""
    defect: float = 0.0
    """What Newton's method leaves of the duality gap."""
    settings: np.ndarray | None = None
    """The actuators' settings, if there are any."""

    def as_guess(self, u: fem.Function, z: fem.Function) -> Self:
        return replace(self, u=u, z=z, is_carried=True)
