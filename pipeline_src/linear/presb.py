"""[[K, −M], [M, K]] by the preconditioner PRESB, which needs only the scalar matrix H = K + M.

With [[K, −M], [M, K + 2M]] as the preconditioner, all eigenvalues lie in [½, 1] for any symmetric
positive semidefinite K and M whose sum is definite.
"""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
import weakref

import numpy as np
from petsc4py import PETSc

from pipeline_src.linear.ksp import krylov, multigrid
from pipeline_src.linear.levels import galerkin
from pipeline_src.linear.matrices import to_scaled
from pipeline_src.linear.operators import Hierarchy, Operator
from pipeline_src.linear.smoothers import Smoother

RESTART = 3
"""Such a spectrum loses little by restarts, which save memory."""


class Presb:
    """The matrix and its preconditioner, which work while this lives. Fields are interleaved."""

    def __init__(
        self, levels: Hierarchy, K: Operator, M: Operator, factor: float, weights: np.ndarray
    ) -> None:
        """Set it up for K and factor · M, scaled by the weights."""
        self._levels = levels
        self._weights = weights
        self._H = levels.matrix([K + factor * M], weights)
        self._M = levels.matrix([factor * M], weights)
        self._vectors = self._H.createVecs()
        # On several ranks, PETSc would never free objects that it held through a Python context.
        this = weakref.proxy(self)
        self._context = SimpleNamespace(
            mult=lambda _, *vectors: this._mult(*vectors),
            apply=lambda _, *vectors: this._precondition(*vectors),
        )

    def _applied(self, operation: Callable[..., None], values: np.ndarray) -> np.ndarray:
        """An operation of PETSc, on vectors that share the arrays' memory."""
        result = np.empty(len(values))
        for vector, array in zip(self._vectors, (values, result), strict=True):
            vector.placeArray(array)
        try:
            operation(*self._vectors)
        finally:
            for vector in self._vectors:
                vector.resetArray()
        return result

    def _mult(self, pair: PETSc.Vec, result: PETSc.Vec) -> None:
        H = partial(self._applied, self._H.mult)
        M = partial(self._applied, self._M.mult)
        x, y = pair.array_r.reshape(-1, 2).T.copy()
        result.array[0::2] = H(x) - M(x + y)
        result.array[1::2] = H(y) + M(x - y)

    def _precondition(self, pair: PETSc.Vec, result: PETSc.Vec) -> None:
        cycle = partial(self._applied, self._cycle.apply)
        M = partial(self._applied, self._M.mult)
        f, g = pair.array_r.reshape(-1, 2).T
        total = cycle(f + g)
        y = cycle(g - M(total))
        result.array[0::2] = total - y
        result.array[1::2] = y

    def matrix(self) -> PETSc.Mat:
        """[[K, −M], [M, K]] as a matrix that can only multiply."""
        rows = tuple(2 * size for size in self._H.getSizes()[0])
        return PETSc.Mat().createPython((rows, rows), self._context, comm=self._H.comm).setUp()

    def solver(self, matrix: PETSc.Mat, smoother: Smoother) -> PETSc.KSP:
        """GMRES for that matrix, with two multigrid cycles on H in each step."""
        # With α_h = α a mesh has one solve, so no coarse K and M are kept for another.
        self._levels.coarsener().forget()
        prolongations = to_scaled(self._levels.coarsener().prolongations, self._weights)
        levels = galerkin(self._H, prolongations, once=True)
        self._cycle = multigrid(self._H, levels, prolongations, smoother).pc
        ksp = krylov(matrix)
        ksp.setGMRESRestart(RESTART)
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(self._context)
        return ksp
