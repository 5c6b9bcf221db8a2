"""A scheme's Jacobian as a matrix, and its linear solves, each with a check of the residual."""

from abc import ABC, abstractmethod
from functools import cached_property

from dolfinx.fem.petsc import assemble_matrix
import numpy as np
from petsc4py import PETSc
import ufl
from ufl.algorithms.analysis import has_type

from adareg.problems.base import CaseProblem
from adareg.problems.general.solver import GeneralSolver
from adareg.problems.scheme.forms import SchemeForms
from pipeline_src.errors import Stopped
from pipeline_src.linear import ksp
from pipeline_src.linear.krylov import Attempt, Report, ScaledSystem
from pipeline_src.linear.matrices import split, vector_like
from pipeline_src.linear.operators import Operator
from pipeline_src.linear.solver import RESIDUAL_RTOL
from pipeline_src.paper.forms import forms_for

SWEEPS = 10
"""Each sweep of Ruiz's equilibration halves the logarithm of a row's distance from norm 1."""
SINGULAR = 100 * np.finfo(float).eps
"""A scaled matrix is singular if it shrinks a vector by this, as rounding leaves no less."""


def singular() -> Stopped:
    """The end of a run whose system has no unique solution."""
    return Stopped(
        "linear_solve_failed",
        "the scheme's Jacobian is singular. Check that each equation has a boundary condition, "
        "and that no field is free up to a constant, as a pressure is.",
    )


def equilibration(matrix: PETSc.Mat) -> tuple[np.ndarray, np.ndarray]:
    """Factors for the rows and the columns that give each about the norm 1, in any units."""
    pattern, values = split(matrix)
    if pattern.comm.allreduce(not np.isfinite(values).all()):
        raise Stopped("non_finite", "the scheme's Jacobian is not finite. Check its divisions.")
    sizes = pattern.matrix(np.abs(values))
    rows, columns, sums = (vector_like(matrix, 1.0) for _ in range(3))
    for _ in range(SWEEPS):
        sizes.mult(columns, sums)
        of_rows = rows.array * sums.array
        sizes.multTranspose(rows, sums)
        of_columns = columns.array * sums.array
        if pattern.comm.allreduce(not (of_rows.all() and of_columns.all())):
            raise singular()
        rows.array[:] /= np.sqrt(of_rows)
        columns.array[:] /= np.sqrt(of_columns)
    return rows.array.copy(), columns.array.copy()


class Linearisation(ABC):
    """The Jacobian of a scheme's free coefficients, at the state of the last `assemble`."""

    def __init__(self, problem: CaseProblem, forms: SchemeForms) -> None:
        self._forms = forms
        self._comm = problem.mesh.comm
        self._settings = problem.parameters.solver

    @abstractmethod
    def assemble(self) -> None:
        """Take the Jacobian at what the scheme's fields hold now."""

    @abstractmethod
    def matrix(self) -> PETSc.Mat:
        """A new copy of it."""

    @abstractmethod
    def solve(self, load: np.ndarray, guess: np.ndarray | None = None) -> tuple[np.ndarray, Report]:
        """The x for which it gives this load."""

    @abstractmethod
    def joined(self, parts: list[np.ndarray]) -> np.ndarray:
        """A vector in the order of its columns, from a part for each field."""

    @abstractmethod
    def parts(self, vector: np.ndarray) -> list[np.ndarray]:
        """The reverse of `joined`."""

    def residual(self) -> np.ndarray:
        """The scheme's residual in the order of its rows."""
        return self.joined(self._forms.residual())


class Factorised(Linearisation):
    """Any system, with its fields one after the other. MUMPS or the user's options solve it."""

    def __init__(self, problem: CaseProblem, forms: SchemeForms) -> None:
        super().__init__(problem, forms)
        self._failed = problem.solver_history.failed[problem.case.degree, "scheme", 0]
        sizes = [field.n_owned for field in forms.fields]
        starts = (self._comm.exscan(sum(sizes)) or 0) + np.cumsum([0, *sizes[:-1]])
        free = np.concatenate([at + f.free for at, f in zip(starts, forms.fields, strict=True)])
        self._free = PETSc.IS().createGeneral(free.astype(PETSc.IntType), self._comm)

    def joined(self, parts: list[np.ndarray]) -> np.ndarray:
        return np.concatenate(parts)

    def parts(self, vector: np.ndarray) -> list[np.ndarray]:
        return np.split(vector, np.cumsum([len(field.free) for field in self._forms.fields])[:-1])

    def assemble(self) -> None:
        whole = assemble_matrix(self._forms.jacobian, kind="mpi")
        whole.assemble()
        self._matrix = whole.createSubMatrix(self._free, self._free)
        whole.destroy()

    def matrix(self) -> PETSc.Mat:
        return self._matrix.copy()

    def _scaled(self) -> tuple[PETSc.Mat, np.ndarray, np.ndarray]:
        rows, columns = equilibration(matrix := self.matrix())
        matrix.diagonalScale(vector_like(matrix, rows), vector_like(matrix, columns))
        return matrix, rows, columns

    def require_regular(self) -> None:
        """Raise `Stopped` if it is singular."""
        _checked_lu(self._scaled()[0])

    def solve(self, load: np.ndarray, guess: np.ndarray | None = None) -> tuple[np.ndarray, Report]:
        matrix, rows, columns = self._scaled()
        options = self._settings.petsc_options
        attempts = [Attempt("direct", lambda: _checked_lu(matrix))]
        if options:
            is_custom = "pc_type" in (name.lstrip("-") for name in options)
            own = (lambda: self._split(matrix)) if is_custom else (lambda: _checked_lu(matrix))
            method = "custom" if is_custom else "direct"
            attempts = [Attempt(method, lambda: ksp.with_options(own(), options))]
            if self._settings.fallback:
                attempts.append(Attempt("fallback", lambda: _checked_lu(matrix)))
        system = ScaledSystem(matrix, np.ones_like(rows), min(RESIDUAL_RTOL.values()))
        start = 0.0 if guess is None else guess / columns
        (x,), report = system.solve([rows * load], attempts, self._failed, start)
        if report.iterations and self._comm.rank == 0:
            ksp.report_unused(options)
        return x * columns, report

    def _split(self, matrix: PETSc.Mat) -> PETSc.KSP:
        """A Krylov solver that knows the fields, should its options ask for `fieldsplit`."""
        solver = ksp.krylov(matrix)
        if "fieldsplit" in self._settings.petsc_options.values():
            solver.pc.setType("fieldsplit")
            numbers = np.arange(*matrix.getOwnershipRange(), dtype=PETSc.IntType)
            for field, own in enumerate(self.parts(numbers)):
                solver.pc.setFieldSplitIS((str(field), PETSc.IS().createGeneral(own, self._comm)))
        return solver


def _checked_lu(matrix: PETSc.Mat) -> PETSc.KSP:
    """MUMPS's factors of a scaled matrix. Raises `Stopped` if that is singular.

    Rounding hides a zero pivot, and the huge solution then passes any check of the residual.
    Inverse iteration finds the vector that the matrix takes to nothing.
    """
    solver = ksp.direct(matrix, pivoting=True)
    ksp.set_up(solver)
    x, b = matrix.createVecs()
    x.array[:] = np.random.default_rng(matrix.comm.rank).random(x.local_size)
    for _ in range(2):
        x.normalize()
        x.copy(b)
        ksp.apply(solver, b, x)
        if solver.pc.getFailedReason() == PETSc.PC.FailedReason.FACTOR_OUTMEMORY:
            raise MemoryError
        if solver.getConvergedReason() < 0:
            raise singular()
    if not x.norm() < 1 / SINGULAR:
        raise singular()
    return solver


def _has_gradient(block: ufl.Form | None) -> bool:
    return block is not None and has_type(block, ufl.classes.Grad)


class Pair(Linearisation):
    """[[A, −B], [C, D]] on the core's space, with u and z interleaved, for the core's solvers."""

    def __init__(self, problem: CaseProblem, forms: SchemeForms, order: tuple[int, int]) -> None:
        """`order` has the numbers of the equations whose blocks are A and D."""
        super().__init__(problem, forms)
        self._problem = problem
        self._order = order
        self._V = V = problem.V
        paper = forms_for(V.mesh.cell_type, V.degree)
        stiffness = V.mesh.bind(paper.stiffness, {paper.weight: 1})
        self._solver = GeneralSolver(
            V, problem.V1, problem.solver_history, [stiffness], self._settings
        )
        self._constant: dict[tuple[int, int], Operator] = {}
        self._is_known_regular = False

    @staticmethod
    def order_of(problem: CaseProblem, forms: SchemeForms) -> tuple[int, int] | None:
        """The equations that are elliptic in u and in z, or None if the scheme is no such pair."""
        u = forms.fields[0]
        if len(forms.fields) > 2 or u.function.function_space is not problem.V.V:
            return None
        if any(i.integral_type() == "interior_facet" for i in forms.scheme.residual.integrals()):
            return None
        for first, second in (0, 1), (1, 0):
            if _has_gradient(forms.derivatives[first][0]) and _has_gradient(
                forms.derivatives[second][1]
            ):
                return first, second
        return None

    def joined(self, parts: list[np.ndarray]) -> np.ndarray:
        return np.column_stack(parts).ravel()

    def parts(self, vector: np.ndarray) -> list[np.ndarray]:
        return [vector[0::2], vector[1::2]]

    def residual(self) -> np.ndarray:
        equations = self._forms.residual()
        return self.joined([equations[number] for number in self._order])

    def _assembled(self, equation: int, field: int) -> Operator:
        form = self._forms.jacobian[equation][field]
        return 0.0 * self._solver.stiffness if form is None else self._solver.assemble(form)

    def _block(self, equation: int, field: int) -> Operator:
        form = self._forms.derivatives[equation][field]
        block = self._constant.get((equation, field)) or self._assembled(equation, field)
        if form is None or self._forms.is_constant(form):
            self._constant[equation, field] = block
        return block

    def assemble(self) -> None:
        A, minus_B, C, D = (self._block(n, field) for n in self._order for field in range(2))
        self._blocks = A, -1.0 * minus_B, C, D

    def matrix(self) -> PETSc.Mat:
        return self._solver.matrix(*self._blocks)

    @cached_property
    def _convects(self) -> bool:
        """True if A is not symmetric and D is its transpose, as a random pair of vectors shows."""
        if self._solver.choice.method != "multigrid":
            return False
        A, D = (self._solver.matrix(block) for block in self._blocks[::3])
        random = np.random.default_rng(self._comm.rank)
        x, y = (vector_like(A, random.standard_normal(A.local_size[0])) for _ in range(2))
        form, swapped, of_D = x.dot(A @ y), y.dot(A @ x), y.dot(D @ x)
        return bool(abs(form - of_D) < 1e-6 * abs(form - swapped) > 1e-14 * abs(form))

    def _on_nodes(self, free: np.ndarray) -> np.ndarray:
        owned = np.zeros(self._V.n_owned)
        owned[self._V.free] = free
        return owned

    def _factorised(self) -> Factorised:
        whole = Factorised(self._problem, self._forms)
        whole.assemble()
        return whole

    def solve(self, load: np.ndarray, guess: np.ndarray | None = None) -> tuple[np.ndarray, Report]:
        V = self._V
        if not self._solver.has_diagonal(self._blocks):  # multigrid has nothing to smooth with
            whole = self._factorised()
            x, report = whole.solve(whole.joined([self.parts(load)[n] for n in self._order]))
            return self.joined(whole.parts(x)), report
        first, second = map(self._on_nodes, self.parts(load))
        start = None
        if guess is not None:
            u, z = (V.function(self._on_nodes(part)) for part in self.parts(guess))
            start = u, z
        try:
            u, z, report = self._solver.solve_balanced(
                self._blocks, (first, second), 1, self._convects, start
            )
        except Stopped as stop:
            if stop.status == "linear_solve_failed" and self._settings.fallback:
                self._factorised().require_regular()
            raise
        # Only a factorisation can pass for having solved a singular system with a load.
        if report.method != "multigrid" and not self._is_known_regular:
            if report.method == "fallback" or self._may_float():
                self._factorised().require_regular()
            self._is_known_regular = True
        return self.joined([V.values(part)[V.free] for part in (u, z)]), report

    def _may_float(self) -> bool:
        """True if no wall is fixed, so that a constant may solve the system without a load."""
        return not self._V.mesh.all_ranks.any(len(self._V.free) < self._V.n_owned)


def linearisation(problem: CaseProblem, forms: SchemeForms) -> Linearisation:
    """The core's solvers for a pair of scalar fields, and a factorisation for anything else."""
    order = Pair.order_of(problem, forms)
    return Pair(problem, forms, order) if order else Factorised(problem, forms)
