"""Linear solves that check their own residual."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from pipeline_src.errors import Stopped

logger = logging.getLogger("pipeline_src")

MAX_KRYLOV_ITERATIONS = 150
MAX_CORRECTIONS = 4
USER_PREFIX = "adareg_user_"


@dataclass(frozen=True)
class Report:
    method: str
    iterations: int
    residual: float


def _factorise(ksp: PETSc.KSP, pivoting: bool = False) -> None:
    """The matrices have a positive definite symmetric part, so LU exists without pivoting."""
    ksp.setType("preonly")
    ksp.pc.setType("lu")
    if pivoting or ksp.comm.size > 1:
        ksp.pc.setFactorSolverType("mumps")


def direct(matrix: PETSc.Mat, pivoting: bool = False) -> PETSc.KSP:
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(matrix)
    _factorise(ksp, pivoting)
    return ksp


def krylov(matrix: PETSc.Mat, method: str = "gmres") -> PETSc.KSP:
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(matrix)
    ksp.setType(method)
    ksp.setTolerances(atol=0, max_it=MAX_KRYLOV_ITERATIONS)
    return ksp


def multigrid(levels: list[PETSc.Mat], prolongations: list[PETSc.Mat]) -> PETSc.KSP:
    """GMRES with a V(1,1) cycle, smoothed by ILU(0) on the nodal blocks."""
    ksp = krylov(levels[0])
    ksp.pc.setType("mg")
    ksp.pc.setMGLevels(len(levels))
    for level, matrix in enumerate(reversed(levels)):
        smoother = ksp.pc.getMGSmoother(level)
        smoother.setOperators(matrix)
        if level == 0:
            _factorise(smoother)
            continue
        ksp.pc.setMGInterpolation(level, prolongations[-level])
        smoother.setType("richardson")
        smoother.setTolerances(max_it=1)
        smoother.pc.setType("ilu" if matrix.comm.size == 1 else "bjacobi")
    return ksp


def with_options(ksp: PETSc.KSP, options: Mapping[str, str]) -> PETSc.KSP:
    database = PETSc.Options(USER_PREFIX)
    for name in database.getAll():
        database.delValue(name)
    for name, value in options.items():
        database[name.lstrip("-")] = value or None
    ksp.setOptionsPrefix(USER_PREFIX)
    ksp.setFromOptions()
    return ksp


def unused_options(options: Mapping[str, str]) -> list[str]:
    database = PETSc.Options(USER_PREFIX)
    return [name for name in options if not database.used(name.lstrip("-"))]


@dataclass(frozen=True)
class System:
    """Bx = b on the owned unknowns."""

    matrix: PETSc.Mat
    b: np.ndarray
    weights: np.ndarray
    """Square roots of the diagonal of the natural norm; they make all rows comparable."""
    rtol: float

    def _vector(self, values: np.ndarray) -> PETSc.Vec:
        vector = self.matrix.createVecRight()
        vector.array[:] = values
        return vector

    def _norm(self, values: np.ndarray) -> float:
        return float(self._vector(values).norm())

    def _iterate(self, ksp: PETSc.KSP, x: np.ndarray) -> tuple[int, float, bool]:
        """Correct x in place until its true residual passes, whatever the KSP reports."""
        size, iterations = self._norm(self.b / self.weights), 0
        if not np.isfinite(size):
            raise Stopped("non_finite", "the right-hand side is not finite. Rescale the problem.")
        work = self.matrix.createVecRight()
        for corrections in range(MAX_CORRECTIONS + 1):
            self.matrix.mult(self._vector(x), work)
            residual = self.b - work.array
            error = self._norm(residual / self.weights)
            # On very fine meshes, rounding x alone leaves a residual above any fixed tolerance.
            goal = self.rtol * size + 10 * np.finfo(float).eps * self._norm(x * self.weights)
            if error <= goal < np.inf:
                return iterations, error / size if size else 0.0, True
            if corrections == MAX_CORRECTIONS or not np.isfinite(error):
                break
            ksp.setTolerances(rtol=min(0.1 * goal / error, 0.01))
            ksp.solve(self._vector(residual), work)
            iterations += ksp.getIterationNumber()
            if ksp.getConvergedReason() < 0:
                break
            x += work.array
        return iterations, error / size, False

    def solve(
        self,
        method: str,
        solver: Callable[[], PETSc.KSP],
        fallback: bool,
        guess: np.ndarray | None = None,
    ) -> tuple[np.ndarray, Report]:
        attempts = [(method, solver)]
        if fallback:
            attempts.append(("fallback", lambda: direct(self.matrix, pivoting=True)))
        for name, build in attempts:
            x = np.zeros_like(self.b) if guess is None else guess.copy()
            try:
                iterations, residual, passed = self._iterate(build(), x)
                if passed:
                    return x, Report(name, iterations, residual)
                failure = f"left a residual of {residual:.1e} after {iterations} iterations"
            except PETSc.Error as error:
                failure = f"failed in PETSc ({str(error).splitlines()[-1].strip()})"
            if fallback and name == method and self.matrix.comm.rank == 0:
                logger.warning("The %s solver %s; falling back to MUMPS LU.", name, failure)
        raise Stopped("linear_solve_failed", f"the {name} solver {failure}.")
