"""Linear solves that check their own residual."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from petsc4py import PETSc

from pipeline_src.errors import Stopped, warn
from pipeline_src.linear.ksp import OUT_OF_MEMORY, apply, set_up
from pipeline_src.linear.matrices import free_unused, vector_like

MAX_CORRECTIONS = 4
"""How often a solution that fails the residual check is corrected by solving again."""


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
            x = vector_like(self.matrix, guess * self.weights)
            b = vector_like(self.matrix, load / self.weights)
            try:
                iterations, residual, passed = self._iterate(solver, b, x)
            except PETSc.Error as error:
                if error.ierr == OUT_OF_MEMORY:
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
