"""Linear solves that check their own residual."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from petsc4py import PETSc

from pipeline_src.errors import Stopped, warn

MAX_KRYLOV_ITERATIONS = 150
"""Multigrid that works needs well under half as many."""
MAX_CORRECTIONS = 4
"""How often a solution that fails the residual check is corrected by solving again."""
USER_PREFIX = "adareg_user_"
TOO_LITTLE_WORKSPACE = (-8, -9, -11, -12, -14, -15, -17, -20)
"""The errors of MUMPS for which its manual says to raise ICNTL(14)."""
EXTRA_WORKSPACE = (200, 1000, 5000)
"""ICNTL(14), in per cent of MUMPS's own estimate, as tried in turn."""


@dataclass(frozen=True)
class Report:
    method: str
    iterations: int
    residual: float
    solves: int = 1

    def __add__(self, later: "Report") -> "Report":
        method = self.method if self.method == "fallback" else later.method
        return Report(
            method, self.iterations + later.iterations, later.residual, self.solves + later.solves
        )


def factorise(ksp: PETSc.KSP, pivoting: bool = False, banded: bool = False) -> None:
    """The matrices have a positive definite symmetric part, so LU exists without pivoting."""
    ksp.setType("preonly")
    ksp.pc.setType("lu")
    if pivoting or ksp.comm.size > 1:
        ksp.pc.setFactorSolverType("mumps")
    else:
        ksp.pc.setFactorOrdering("natural" if banded else "nd")


def set_up(ksp: PETSc.KSP) -> None:
    """MUMPS sizes its workspace before it pivots. Where that proves too small, it gets more."""
    ksp.setUp()
    pc = ksp.pc
    for extra in EXTRA_WORKSPACE if pc.getFactorSolverType() == "mumps" else ():
        if pc.getFactorMatrix().getMumpsInfog(1) not in TOO_LITTLE_WORKSPACE:
            return
        operators = ksp.getOperators()
        pc.reset()
        ksp.setOperators(*operators)
        pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
        pc.setFactorSetUpSolverType()
        pc.getFactorMatrix().setMumpsIcntl(14, extra)
        ksp.setUp()


def in_blocks(matrix: PETSc.Mat) -> PETSc.Mat:
    """So that a factorisation pivots between the two fields of a node."""
    return matrix.convert("baij", PETSc.Mat()) if matrix.block_size > 1 else matrix


def direct(matrix: PETSc.Mat, pivoting: bool = False, banded: bool = False) -> PETSc.KSP:
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(in_blocks(matrix))
    factorise(ksp, pivoting, banded)
    return ksp


def krylov(matrix: PETSc.Mat, method: str = "fgmres") -> PETSc.KSP:
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(matrix)
    ksp.setType(method)
    ksp.setTolerances(atol=0, max_it=MAX_KRYLOV_ITERATIONS)
    return ksp


def _vector(like: PETSc.Mat, values: np.ndarray | float) -> PETSc.Vec:
    vector = like.createVecLeft()
    vector.array[:] = values
    return vector


def scaled(matrix: PETSc.Mat, weights: np.ndarray) -> PETSc.Mat:
    """Divided by the weights on both sides, in place."""
    inverse = _vector(matrix, 1 / weights)
    matrix.diagonalScale(inverse, inverse)
    return matrix


def multigrid(
    matrix: PETSc.Mat, weights: np.ndarray, levels: list[PETSc.Mat], prolongations: list[PETSc.Mat]
) -> PETSc.KSP:
    """GMRES with a V(1,1) cycle, smoothed by ILU(0).

    The matrix and the finest level are `scaled`; the other levels and the prolongations are not.
    """
    prolongations = [*(finest.copy() for finest in prolongations[:1]), *prolongations[1:]]
    for finest in prolongations[:1]:
        finest.diagonalScale(L=_vector(finest, weights))
    ksp = krylov(matrix)
    ksp.setOperators(matrix, levels[0])
    ksp.pc.setType("mg")
    ksp.pc.setUseAmat(False)
    ksp.pc.setMGLevels(len(levels))
    for level, operator in enumerate(reversed(levels)):
        smoother = ksp.pc.getMGSmoother(level)
        if level == 0:
            smoother.setOperators(in_blocks(operator))
            factorise(smoother)
            continue
        smoother.setOperators(operator)
        ksp.pc.setMGInterpolation(level, prolongations[-level])
        smoother.setType("richardson")
        if matrix.comm.size > 1:  # ILU on each rank alone overshoots where the ranks meet
            smoother.setOptionsPrefix("adareg_damped_")
            PETSc.Options("adareg_damped_")["ksp_richardson_scale"] = 0.85
            smoother.setFromOptions()
        smoother.setTolerances(max_it=1)
        smoother.pc.setType("ilu" if matrix.comm.size == 1 else "bjacobi")
    return ksp


def with_options(solver: Callable[[], PETSc.KSP], options: Mapping[str, str]) -> PETSc.KSP:
    ksp = solver()
    database = PETSc.Options(USER_PREFIX)
    for name in database.getAll():
        database.delValue(name)
    for name, value in options.items():
        database[name.lstrip("-")] = value or None
    ksp.setOptionsPrefix(USER_PREFIX)
    ksp.setFromOptions()
    return ksp


def report_unused(options: Mapping[str, str]) -> None:
    used = PETSc.Options().used
    if unused := [name for name in options if not used(USER_PREFIX + name.lstrip("-"))]:
        warn(f"Of solver.petsc_options, a solve did not use: {', '.join(unused)}.")


@dataclass(frozen=True)
class ScaledSystem:
    """Bx = b on the owned unknowns, scaled so that one residual norm weighs all rows fairly."""

    matrix: PETSc.Mat
    """It is `scaled` already, and b and x are not."""
    weights: np.ndarray
    """The square roots of the diagonal of the problem's natural norm."""
    rtol: float
    fallback: Callable[[], PETSc.Mat] | None
    """The matrix by its entries, if it may be factorised when another solver fails."""

    def _iterate(
        self, solver: Callable[[], PETSc.KSP], b: PETSc.Vec, x: PETSc.Vec
    ) -> tuple[int, float, bool]:
        """Correct x in place until its true residual passes, whatever the KSP reports."""
        size = b.norm()
        iterations = 0
        if not np.isfinite(size):
            raise Stopped("non_finite", "the right-hand side is not finite. Rescale the problem.")
        residual, correction = self.matrix.createVecs()
        for corrections in range(MAX_CORRECTIONS + 1):
            self.matrix.mult(x, residual)
            residual.aypx(-1, b)
            # On very fine meshes, rounding x alone leaves a residual above any fixed tolerance.
            error = residual.norm()
            goal = self.rtol * size + 10 * np.finfo(float).eps * x.norm()
            if error <= goal < np.inf:
                return iterations, error / size if size else 0.0, True
            if corrections == MAX_CORRECTIONS or not np.isfinite(error):
                break
            ksp = solver()
            ksp.setTolerances(rtol=0.8 * goal / error)
            set_up(ksp)
            ksp.solve(residual, correction)
            iterations += ksp.getIterationNumber()
            if ksp.getConvergedReason() < 0:
                if ksp.pc.getFailedReason() == PETSc.PC.FailedReason.FACTOR_OUTMEMORY:
                    raise MemoryError
                error = ksp.getResidualNorm() or error
                break
            x.axpy(1, correction)
        return iterations, error / size, False

    def solve(
        self,
        b: np.ndarray,
        method: str,
        solver: Callable[[], PETSc.KSP],
        guess: np.ndarray | float = 0.0,
    ) -> tuple[np.ndarray, Report]:
        attempts = [(method, solver)]
        weights = self.weights
        fallback = self.fallback
        if fallback:
            attempts.append(("fallback", lambda: direct(fallback(), pivoting=True)))
        for name, build in attempts:
            x = _vector(self.matrix, guess * weights)
            try:
                iterations, residual, passed = self._iterate(
                    cache(build), _vector(self.matrix, b / weights), x
                )
                if passed:
                    return x.array_r / weights, Report(name, iterations, residual)
                failure = f"left a residual of {residual:.1e} after {iterations} iterations"
                failure = failure if iterations else "broke down before its first step"
            except PETSc.Error as error:
                if error.ierr == 55:  # PETSC_ERR_MEM
                    raise MemoryError from None
                failure = f"failed in PETSc ({str(error).splitlines()[-1].strip()})"
            if fallback and name == method and self.matrix.comm.rank == 0:
                warn(f"The {name} solver {failure}; falling back to MUMPS LU.")
        raise Stopped("linear_solve_failed", f"the {name} solver {failure}.")
