"""Linear solves that check their own residual."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from petsc4py import PETSc

from pipeline_src.errors import Stopped, warn
from pipeline_src.linear.matrices import free_unused
from pipeline_src.linear.smoothers import Smoother

MAX_KRYLOV_ITERATIONS = 150
"""Multigrid that works needs well under half as many."""
PATIENCE = 40
"""A smoother that would need more iterations gives way to the next, which then costs less."""
TREND = 6
"""The last iterations, from which the rate of convergence is taken."""
MAX_CORRECTIONS = 4
"""How often a solution that fails the residual check is corrected by solving again."""
USER_PREFIX = "adareg_user_"
TOO_LITTLE_WORKSPACE = (-8, -9, -11, -12, -14, -15, -17, -20)
"""The errors of MUMPS for which its manual says to raise ICNTL(14)."""
EXTRA_WORKSPACE = (200, 1000, 5000)
"""ICNTL(14), in per cent of MUMPS's own estimate, as tried in turn."""


type Loads = Sequence[np.ndarray]
type Guess = np.ndarray | float


@dataclass(frozen=True)
class Report:
    """How one or more linear solves went, as a run's history stores it."""

    method: str
    iterations: int
    residual: float
    solves: int = 1

    def __add__(self, later: "Report") -> "Report":
        method = self.method if self.method == "fallback" else later.method
        iterations = self.iterations + later.iterations
        return Report(method, iterations, later.residual, self.solves + later.solves)


def bandwidth(dim: int, degree: int) -> int:
    """How far the entries of a 1D matrix lie from its diagonal. 0 stands for no band."""
    return degree if dim == 1 else 0


def factorise(ksp: PETSc.KSP, pivoting: bool = False, band: int = 0) -> None:
    """Make the KSP a direct solver. LU needs no pivoting if the symmetric part is definite.

    `band` is the `bandwidth`. `pivoting` asks for MUMPS, which pivots all the same.
    """
    ksp.setType("preonly")
    ksp.pc.setType("lu")
    if pivoting or ksp.comm.size > 1:
        ksp.pc.setFactorSolverType("mumps")
    elif band == 1:
        ksp.pc.setType("ilu")  # it is exact, as nothing fills in, and is quicker to set up
        ksp.pc.setFactorShift("none")
    else:
        ksp.pc.setFactorOrdering("natural" if band else "nd")


def set_up(ksp: PETSc.KSP) -> None:
    """Factorise. MUMPS sizes its workspace before it pivots, and gets more if that is too small."""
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


def apply(ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
    """Solve. PETSc would hide what ended a part that is in Python, such as Ctrl-C or the memory."""
    try:
        ksp.solve(b, x)
    except PETSc.Error as error:
        if isinstance(error.__cause__, KeyboardInterrupt | MemoryError):
            raise type(error.__cause__) from None
        raise


def in_blocks(matrix: PETSc.Mat) -> PETSc.Mat:
    """The matrix in blocks, so that a factorisation pivots between the two fields of a node."""
    return matrix.convert("baij", PETSc.Mat()) if matrix.block_size > 1 else matrix


def direct(matrix: PETSc.Mat, pivoting: bool = False, band: int = 0) -> PETSc.KSP:
    """A solver that factorises the matrix. The arguments are as for `factorise`."""
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(in_blocks(matrix))
    factorise(ksp, pivoting, band)
    return ksp


def krylov(matrix: PETSc.Mat, method: str = "fgmres") -> PETSc.KSP:
    """A Krylov solver whose preconditioner has yet to be chosen."""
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
    """The matrix, divided by the weights on both sides in place."""
    inverse = _vector(matrix, 1 / weights)
    matrix.diagonalScale(inverse, inverse)
    return matrix


def to_scaled(prolongations: list[PETSc.Mat], weights: np.ndarray) -> list[PETSc.Mat]:
    """The hierarchy for a finest level that is `scaled`. The coarse levels stay as they are."""
    if not prolongations:
        return []
    finest = prolongations[0].copy()
    finest.diagonalScale(L=_vector(finest, weights))
    return [finest, *prolongations[1:]]


def multigrid(
    matrix: PETSc.Mat, levels: list[PETSc.Mat], prolongations: list[PETSc.Mat], configure: Smoother
) -> PETSc.KSP:
    """GMRES with a V(1,1) cycle."""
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
        smoother.setTolerances(max_it=1)
        configure(smoother, len(levels) - 1 - level)
    return ksp


def impatient(solver: Callable[[], PETSc.KSP]) -> PETSc.KSP:
    """A solver that gives up once its rate shows that it needs over `PATIENCE` iterations."""
    norms: list[float] = []

    def verdict(ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        norms[iteration:] = [norm]
        if iteration <= TREND:
            return PETSc.KSP.ConvergedReason.ITERATING
        rate = min(norm / norms[-1 - TREND], 1) ** (1 / TREND)
        is_slow = norm * rate ** max(PATIENCE - iteration, 0) > ksp.rtol * norms[0]
        return PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT if is_slow else 0

    ksp = solver()
    ksp.addConvergenceTest(verdict)
    return ksp


def with_options(solver: Callable[[], PETSc.KSP], options: Mapping[str, str]) -> PETSc.KSP:
    """A solver with the user's PETSc options applied."""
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
    """Warn of those of the user's PETSc options that the last solve did not use."""
    used = PETSc.Options().used
    if unused := [name for name in options if not used(USER_PREFIX + name.lstrip("-"))]:
        warn(f"Of solver.petsc_options, a solve did not use: {', '.join(unused)}.")


@dataclass(frozen=True)
class Attempt:
    """A way to solve a system."""

    method: str
    """As the run file names it."""
    solver: Callable[[], PETSc.KSP]


@dataclass(frozen=True)
class ScaledSystem:
    """Bx = b on the owned unknowns, scaled so that one residual norm weighs all rows fairly."""

    matrix: PETSc.Mat
    """It is `scaled` already, and b and x are not."""
    weights: np.ndarray
    """The square roots of the diagonal of the problem's natural norm."""
    rtol: float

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
            apply(ksp, residual, correction)
            iterations += ksp.getIterationNumber()
            if ksp.getConvergedReason() < 0:
                if ksp.pc.getFailedReason() == PETSc.PC.FailedReason.FACTOR_OUTMEMORY:
                    raise MemoryError
                error = ksp.getResidualNorm() or error
                break
            x.axpy(1, correction)
        return iterations, error / size, False

    def _attempt(
        self, attempt: Attempt, loads: Loads, guess: Guess
    ) -> tuple[list[np.ndarray], Report, str]:
        """The solutions, and what went wrong, if anything did."""
        solver = cache(attempt.solver)
        solutions: list[np.ndarray] = []
        report = Report(attempt.method, 0, 0.0, solves=0)
        for load in loads:
            x = _vector(self.matrix, guess * self.weights)
            b = _vector(self.matrix, load / self.weights)
            try:
                iterations, residual, passed = self._iterate(solver, b, x)
            except PETSc.Error as error:
                if error.ierr == 55:  # PETSC_ERR_MEM
                    raise MemoryError from None
                return [], report, f"failed in PETSc ({str(error).splitlines()[-1].strip()})"
            report += Report(attempt.method, iterations, residual)
            if not passed:
                failure = f"left a residual of {residual:.1e} after {iterations} iterations"
                return [], report, failure if iterations else "broke down before its first step"
            solutions.append(x.array_r / self.weights)
        return solutions, report, ""

    def solve(
        self, loads: Loads, attempts: Sequence[Attempt], failed: set[int], guess: Guess = 0.0
    ) -> tuple[list[np.ndarray], Report]:
        """The solutions, by the first attempt that works. `failed` lists those to skip."""
        wasted = 0
        for number, attempt in enumerate(attempts):
            is_last = attempt is attempts[-1]
            if number in failed and not is_last:
                continue
            solutions, report, failure = self._attempt(attempt, loads, guess)
            if not failure:
                return solutions, replace(report, iterations=wasted + report.iterations)
            free_unused(self.matrix.comm)
            failed.add(number)
            wasted += report.iterations
            failure = f"{attempt.method} solver {failure}"
            if not is_last and attempts[number + 1].method == "fallback":
                wasted = 0
                if self.matrix.comm.rank == 0:
                    warn(f"The {failure}; falling back to MUMPS LU for the rest of the run.")
        raise Stopped("linear_solve_failed", f"the {failure}.")
