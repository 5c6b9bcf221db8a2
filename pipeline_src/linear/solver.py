"""The linear systems of one mesh: one equation, a coupled pair, or a projection."""

from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from math import factorial
from operator import add

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from pipeline_src.fem.space import Space
from pipeline_src.linear import krylov
from pipeline_src.linear.ancestry import Ancestry
from pipeline_src.linear.krylov import Report, ScaledSystem
from pipeline_src.linear.levels import DIRECT_SIZE, Coarsener, prolongations
from pipeline_src.linear.matrices import AnyForm, Assembler, free_unused
from pipeline_src.linear.operators import Blocks, Hierarchy, Operator
from pipeline_src.linear.presb import Presb
from pipeline_src.settings.case import Solver as Settings

RESIDUAL_RTOL = {1: 1e-8, 2: 1e-10, 3: 1e-11}
"""By degree: far below the discretisation error that the degree can reach.

At 1e-6, the solver's error would already change which cells are marked.
"""
STRETCHED = 10
"""On cells that are so many times as long as thick, the smoother of multigrid can fail."""
STRETCHED_DIRECT_SIZE = {1: np.inf, 2: 200_000, 3: 10_000}
"""By dimension, the unknowns per field that take a few seconds to factorise."""


def may_use_levels(settings: Settings, dim: int) -> bool:
    return settings.method == "multigrid" or (settings.method == "auto" and dim > 1)


def _is_small_and_stretched(space: Space) -> bool:
    cells = space.partition
    if space.size > STRETCHED_DIRECT_SIZE[cells.dim]:
        return False
    thickness = factorial(cells.dim) * cells.volumes / cells.diameters ** (cells.dim - 1)
    return cells.all_ranks.mean(cells.diameters > STRETCHED * thickness) > 0.1


class LinearSolver:
    def __init__(
        self,
        space: Space,
        linear: Space,
        ancestry: Ancestry | None,
        stiffness: Sequence[AnyForm],
        settings: Settings,
    ) -> None:
        """`linear` is the space of degree 1. `stiffness` is definite, and shapes the levels."""
        self._space = space
        self._settings = settings
        self._assembler = Assembler(space)
        pattern = self._assembler.pattern
        self._diagonal = pattern.diagonal()
        self.rtol = RESIDUAL_RTOL[min(space.degree, 3)]
        self.has_ancestry = ancestry is not None
        direct_size = DIRECT_SIZE[space.partition.dim]
        values = self._assembler.values(*stiffness)
        is_large = space.size > direct_size
        automatic = "multigrid" if is_large and not _is_small_and_stretched(space) else "direct"
        self._direct = partial(krylov.direct, pivoting=is_large, banded=space.partition.dim == 1)
        self.method = automatic if settings.method == "auto" else settings.method
        self._levels = Hierarchy(
            pattern,
            lambda: Coarsener(pattern, values, prolongations(space, linear, ancestry), direct_size),
        )
        self.stiffness = self._levels.operator(values, is_stiffness=True)

    def assemble(self, *forms: AnyForm) -> Operator:
        """Their sum."""
        return self._levels.operator(self._assembler.values(*forms))

    def matrix(self, *blocks: Operator) -> PETSc.Mat:
        """Of one operator, or of four with the two fields interleaved."""
        pattern = self._levels.pattern
        values = [block.values for block in blocks]
        return pattern.pair_matrix(*values) if len(blocks) > 1 else pattern.matrix(values[0].copy())

    def _function(self, unknowns: np.ndarray) -> fem.Function:
        owned = np.zeros(self._space.n_owned)
        owned[self._space.free] = unknowns
        return self._space.function(owned)

    def _unknowns(self, *fields: np.ndarray) -> np.ndarray:
        return np.column_stack([field[self._space.free] for field in fields]).ravel()

    def _system(self, matrix: PETSc.Mat, weights: np.ndarray, rtol: float) -> ScaledSystem:
        return ScaledSystem(
            matrix, weights, rtol, (lambda: matrix) if self._settings.fallback else None
        )

    def _pair_weights(self, blocks: Blocks) -> np.ndarray:
        a, b, c, d = (np.abs(block.values[self._diagonal]) for block in blocks)
        ratio = np.sqrt(a / d)
        coupling = (b + c) / 2
        return np.sqrt(np.column_stack([a + ratio * coupling, d + coupling / ratio])).ravel()

    def _pair_system(
        self, method: str, blocks: Blocks, rtol: float, convects: bool
    ) -> tuple[ScaledSystem, Callable[[], PETSc.KSP]]:
        (A, B, C, D) = blocks
        levels = self._levels
        weights = self._pair_weights(blocks)
        if method == "multigrid" and A.multiple_of is D and B is C:
            # Scaled, the two diagonal blocks are equal.
            ratio = self._space.partition.all_ranks.max(weights[0::2] / weights[1::2])
            presb = Presb(levels, D, B, 1 / ratio, weights[1::2])
            stored = (lambda: levels.matrix(blocks, weights)) if self._settings.fallback else None
            matrix = presb.matrix()
            return ScaledSystem(matrix, weights, rtol, stored), lambda: presb.solver(matrix)
        matrix = levels.matrix(blocks, weights)
        solvers = {
            "custom": lambda: krylov.krylov(matrix),
            "direct": lambda: self._direct(matrix),
            "multigrid": lambda: levels.multigrid(matrix, blocks, weights, D if convects else None),
        }
        return self._system(matrix, weights, rtol), solvers[method]

    def _balance(self, blocks: Blocks, loads: tuple[np.ndarray, np.ndarray]) -> float:
        """The factor on y that makes B and C alike where they do not vanish, or else the loads."""
        all_ranks = self._space.partition.all_ranks
        (A, B, C, _) = blocks
        if B is C:
            return 1.0
        b = B.values[self._diagonal]
        c = C.values[self._diagonal]
        if all_ranks.any(b > 0) and all_ranks.any(c > 0):
            return float(np.sqrt(all_ranks.mean(b[b > 0]) / all_ranks.mean(c[c > 0])))
        first, second = (all_ranks.norm(self._unknowns(load)) for load in loads)
        if not (first and second and all_ranks.any(c > 0)):
            return 1.0
        # A second load that is only rounding must not blow C up beyond A's smoothest mode.
        smoothest = self._space.size ** (-2 / self._space.partition.dim)
        largest = (
            smoothest * all_ranks.mean(np.abs(A.values[self._diagonal])) / all_ranks.mean(c[c > 0])
        )
        return min(first / second, float(largest))

    def solve_pair(
        self,
        blocks: Blocks,
        loads: tuple[np.ndarray, np.ndarray],
        guess: tuple[fem.Function, fem.Function] | None = None,
        slack: float = 1,
        convects: bool = False,
    ) -> tuple[fem.Function, fem.Function, Report]:
        """Ax − By and Cx + Dy are the two loads, which are given at the owned nodes.

        `slack` widens the tolerance. If the system `convects`, D is the transpose of A.
        """
        if (s := self._balance(blocks, loads)) != 1:
            blocks = blocks[0], (1 / s) * blocks[1], s * blocks[2], blocks[3]
        values = self._space.values
        system, solver = self._pair_system(self._chosen_method, blocks, slack * self.rtol, convects)
        x, report = self._with_options(
            system,
            solver,
            self._unknowns(loads[0], s * loads[1]),
            self._unknowns(values(guess[0]), s * values(guess[1])) if guess else 0.0,
        )
        del system, solver
        free_unused(self._space.comm)
        return self._function(x[0::2]), self._function(x[1::2] / s), report

    @property
    def _chosen_method(self) -> str:
        """For the optimality system, where a user's own preconditioner replaces ours."""
        names = (name.lstrip("-") for name in self._settings.petsc_options)
        return "custom" if "pc_type" in names else self.method

    def _with_options(
        self,
        system: ScaledSystem,
        solver: Callable[[], PETSc.KSP],
        load: np.ndarray,
        start: np.ndarray | float,
    ) -> tuple[np.ndarray, Report]:
        if options := self._settings.petsc_options:
            solver = partial(krylov.with_options, solver, options)
        x, report = system.solve(load, self._chosen_method, solver, start)
        if report.iterations and self._space.comm.rank == 0:
            krylov.report_unused(options)
        return x, report

    def _single_system(
        self, method: str, A: Operator, rtol: float, transposed: Operator | None = None
    ) -> tuple[ScaledSystem, Callable[[], PETSc.KSP]]:
        weights = np.sqrt(np.abs(A.values[self._diagonal]))
        matrix = self._levels.matrix([A], weights)
        solvers = {
            "custom": lambda: krylov.krylov(matrix),
            "direct": lambda: self._direct(matrix),
            "multigrid": lambda: self._levels.multigrid(matrix, [A], weights, transposed),
        }
        return self._system(matrix, weights, rtol), solvers[method]

    def solve_one(
        self, A: Operator, load: np.ndarray, guess: fem.Function | None = None
    ) -> tuple[fem.Function, Report]:
        """Ax = load, where that is the whole optimality system."""
        start = self._unknowns(self._space.values(guess)) if guess is not None else 0.0
        system, solver = self._single_system(self._chosen_method, A, self.rtol)
        x, report = self._with_options(system, solver, self._unknowns(load), start)
        del system, solver
        free_unused(self._space.comm)
        return self._function(x), report

    def solve(
        self,
        A: Operator,
        load: np.ndarray,
        guess: fem.Function | None = None,
        slack: float = 1,
        transposed: Operator | None = None,
    ) -> fem.Function:
        """Ax = load. A guess stands only if it passes the residual check."""
        return self.solve_each(A, [load], guess, slack, transposed)[0][0]

    def solve_each(
        self,
        A: Operator,
        loads: Sequence[np.ndarray],
        guess: fem.Function | None = None,
        slack: float = 1,
        transposed: Operator | None = None,
    ) -> tuple[list[fem.Function], Report]:
        """Likewise for several loads, which share the factors or the levels."""
        start = self._unknowns(self._space.values(guess)) if guess is not None else 0.0
        system, solver = self._single_system(self.method, A, slack * self.rtol, transposed)
        solver = cache(solver)
        results = [system.solve(self._unknowns(load), self.method, solver, start) for load in loads]
        del system, solver
        free_unused(self._space.comm)
        report = reduce(add, (report for _, report in results))
        return [self._function(x) for x, _ in results], report

    def stiffness_ratio(self, A: Operator, x: fem.Function, load: np.ndarray) -> float:
        """‖Ax‖ over what the diagonal alone would give: at rounding level only if A is singular."""
        all_ranks = self._space.partition.all_ranks
        values = self._unknowns(self._space.values(x))
        size = all_ranks.norm(A.values[self._diagonal] * values)
        return all_ranks.norm(self._unknowns(load)) / size if size else 1.0

    def project(self, mass: fem.Form, load: np.ndarray) -> fem.Function:
        """Solve with a mass matrix, for the nodes on the boundary too."""
        matrix = self._assembler.matrix_with_boundary(mass)

        def conjugate_gradients() -> PETSc.KSP:
            ksp = krylov.krylov(matrix, "cg")
            ksp.pc.setType("none")  # the scaling is Jacobi's already
            return ksp

        weights = np.sqrt(matrix.getDiagonal().array)
        system = self._system(krylov.scaled(matrix, weights), weights, 1e-10)
        x, _ = system.solve(load, "projection", conjugate_gradients)
        return self._space.function(x)
