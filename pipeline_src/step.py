"""What an update of α_h, a marking or an estimator gets to see of one iteration."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dolfinx import fem
import numpy as np
import ufl

from pipeline_src.fem import DistributedMesh, lagrange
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
    history: Sequence[Mapping[str, Any]] = ()
    """The rows of the earlier iterations."""
    memory: dict[str, np.ndarray] = field(default_factory=dict)
    """Arrays by cell that last between iterations. Children inherit their parent's values."""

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

    def function(self, by_cell: np.ndarray) -> fem.Function:
        """An array by cell as a function that is constant on each cell. It may be a vector."""
        self.all_ranks.barrier()
        values = np.asarray(by_cell, dtype=float)
        if len(values) != self._mesh.n_owned:
            raise ValueError(f"got {len(values):,} values for {self._mesh.n_owned:,} cells")
        element = lagrange(self._mesh.cell_type, 0, values.shape[1:] or None, broken=True)
        return self._mesh.function(element, values.reshape(len(values), 1, element.block_size))

    def by_cell(self, integrand: ufl.core.expr.Expr) -> np.ndarray:
        """The integral of a UFL expression over each cell.

        One with `jump` or `avg` is integrated over the inner facets, half for each of their cells.
        """
        self.all_ranks.barrier()
        return self._mesh.integrals(integrand)


type FunctionOfStep = Callable[[Step], np.ndarray]
