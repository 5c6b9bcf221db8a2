"""What an update of α_h, a marking or an estimator gets to see of one iteration."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from dolfinx import fem
import numpy as np
import ufl

from pipeline_src.fem import DistributedMesh
from pipeline_src.parallel.reductions import AllRanks


@dataclass
class Step:
    """An iteration that is solved and estimated. An array holds the cells of this rank."""

    number: int
    alpha: float
    rho: float
    theta: float
    tol_alpha: float
    lowering: bool
    """True if η_α is over its tolerance."""
    options: Mapping[str, float]
    """Numbers for a function of your own."""
    alpha_h: np.ndarray
    eta_h: np.ndarray
    eta_alpha: np.ndarray
    u: fem.Function
    z: fem.Function
    all_ranks: AllRanks
    """Sums and extremes over the whole mesh."""
    _mesh: DistributedMesh
    _target: Callable[[], fem.Function]

    @property
    def d(self) -> fem.Function:
        """The target, projected onto the polynomials on each cell."""
        self.all_ranks.barrier()
        return self._target().copy()

    @property
    def h(self) -> np.ndarray:
        """The diameter of each cell."""
        return self._mesh.diameters.copy()

    @property
    def volumes(self) -> np.ndarray:
        """|T| for each cell."""
        return self._mesh.volumes.copy()

    @property
    def midpoints(self) -> np.ndarray:
        """The centre (cell, dim) of each cell."""
        return np.asarray(self._mesh.corners.mean(axis=1))

    def by_cell(self, integrand: ufl.core.expr.Expr) -> np.ndarray:
        """The integral of a UFL expression over each cell.

        One with `jump` or `avg` is integrated over the inner facets, half for each of their cells.
        """
        self.all_ranks.barrier()
        return self._mesh.integrals(integrand)


type FunctionOfStep = Callable[[Step], np.ndarray]
