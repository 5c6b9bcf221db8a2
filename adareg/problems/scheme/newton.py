"""Solving a scheme: one linear solve, or else Newton's method by PETSc's SNES."""

import numpy as np
from petsc4py import PETSc

from adareg.problems.scheme.forms import SchemeForms
from adareg.problems.scheme.linear import Linearisation, equilibration
from pipeline_src.errors import Stopped
from pipeline_src.linear.krylov import Report
from pipeline_src.linear.matrices import vector_like
from pipeline_src.parallel.reductions import AllRanks

MAX_STEPS = 50
"""For each line search. From the last solution, Newton's method takes a handful."""
STEP_RTOL = 1e-7
"""It has converged once a full step changes no field by a larger share."""
ROUNDING = 100 * np.finfo(float).eps
"""It has also converged once the scaled residual is this share of the scaled solution. A field
that vanishes, or is barely determined, never meets the other test."""
LINE_SEARCHES = ("bt", "basic")
"""Backtracking can stall at a kink. Full steps are then the primal-dual active set method."""


def _set(forms: SchemeForms, jacobian: Linearisation, x: np.ndarray) -> None:
    for field, part in zip(forms.fields, jacobian.parts(x), strict=True):
        field.values = part


def _residual(jacobian: Linearisation, all_ranks: AllRanks) -> np.ndarray:
    residual = jacobian.residual()
    if all_ranks.any(~np.isfinite(residual)):
        raise Stopped(
            "non_finite",
            "the scheme's residual is not finite where the solve starts, which is at first 0. "
            "Check its divisions, roots and logarithms.",
        )
    return residual


class _Newton:
    """The callbacks of SNES. It is also its matrix and its preconditioner, which solves exactly."""

    def __init__(self, forms: SchemeForms, jacobian: Linearisation, all_ranks: AllRanks) -> None:
        self._forms = forms
        self._jacobian = jacobian
        self._all_ranks = all_ranks
        self.report = Report("", 0, 0.0, solves=0)
        self.has_converged = False
        self._x = self.start = jacobian.joined([field.values for field in forms.fields])
        self._linearise()
        self._weights = self._rows
        """Those of the equations in the line search, which have to stay as they are."""

    def _linearise(self) -> None:
        self._jacobian.assemble()
        self.matrix = self._jacobian.matrix()
        self._rows, self._columns = equilibration(self.matrix)

    def residual(self, _: PETSc.SNES, x: PETSc.Vec, F: PETSc.Vec) -> None:
        _set(self._forms, self._jacobian, x.array_r)
        F.array[:] = self._weights * self._jacobian.residual()

    def linearise(self, _: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        if self._all_ranks.any(x.array_r != self._x):
            self._x = x.array_r.copy()
            _set(self._forms, self._jacobian, self._x)
            self._linearise()

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.matrix.mult(x, y)
        y.array[:] *= self._weights

    def apply(self, _: PETSc.PC, F: PETSc.Vec, step: PETSc.Vec) -> None:
        step.array[:], report = self._jacobian.solve(F.array_r / self._weights)
        self.report += report
        norm = self._all_ranks.norm
        parts = map(self._jacobian.parts, (step.array_r, self._x))
        self.has_converged = all(
            norm(d) <= STEP_RTOL * norm(x) for d, x in zip(*parts, strict=True)
        )

    def verdict(self, snes: PETSc.SNES, steps: int, norms: tuple[float, ...]) -> int:
        norm = self._all_ranks.norm
        residual = norm(snes.getFunction()[0].array_r * self._rows / self._weights)
        size = norm(snes.getSolution().array_r / self._columns)
        self.has_converged |= bool(residual <= ROUNDING * size < np.inf)
        return int(PETSc.SNES.ConvergedReason.CONVERGED_FNORM_ABS) if self.has_converged else 0

    def solve(self, line_search: str) -> np.ndarray:
        """The last iterate from the start."""
        comm = self.matrix.comm
        snes = PETSc.SNES().create(comm)
        x = vector_like(self.matrix, self.start)
        snes.setFunction(self.residual, x.duplicate())
        snes.setJacobian(self.linearise, PETSc.Mat().createPython(self.matrix.sizes, self, comm))
        snes.setConvergenceTest(self.verdict)
        snes.setTolerances(stol=0, max_it=MAX_STEPS)
        snes.setMaxFunctionEvaluations(100 * MAX_STEPS)
        snes.getLineSearch().setType(line_search)
        snes.ksp.setType("preonly")
        snes.ksp.pc.setType("python")
        snes.ksp.pc.setPythonContext(self)
        try:
            snes.solve(None, x)
        except PETSc.Error as error:
            cause: BaseException | None = error
            while isinstance(cause, PETSc.Error):
                cause = cause.__cause__
            raise (cause or error) from None
        finally:
            snes.destroy()
        return np.array(x.array_r)


def _by_newton(forms: SchemeForms, jacobian: Linearisation, all_ranks: AllRanks) -> Report:
    _residual(jacobian, all_ranks)
    newton = _Newton(forms, jacobian, all_ranks)
    cause = ""
    for line_search in LINE_SEARCHES:
        try:
            x = newton.solve(line_search)
        except Stopped as stop:
            if not newton.report.solves:  # the start has that fault, and not the way from there
                raise
            cause = cause or f" On the way, {stop.reason}"
            continue
        if newton.has_converged:
            _set(forms, jacobian, x)
            return newton.report
    raise Stopped(
        "newton_failed",
        f"Newton's method found no solution of the scheme in {newton.report.solves} steps, with or "
        f"without a line search.{cause} Check that one exists, or lower α_h in smaller steps.",
    )


def solve(forms: SchemeForms, jacobian: Linearisation, all_ranks: AllRanks) -> Report:
    """Make the scheme's fields its solution. What they hold is the start."""
    if not all_ranks.sum(sum(len(field.free) for field in forms.fields)):
        return Report("direct", 0, 0.0)
    if not forms.is_linear:
        return _by_newton(forms, jacobian, all_ranks)
    guess = jacobian.joined([field.values for field in forms.fields])
    # With the load at 0, the tolerance does not tighten as the guess gets better.
    _set(forms, jacobian, 0 * guess)
    load = -_residual(jacobian, all_ranks)
    jacobian.assemble()
    x, report = jacobian.solve(load, guess)
    _set(forms, jacobian, x)
    return report
