"""The linear systems of one mesh: one equation, a coupled pair, or a projection.

They are assembled and scaled here. `choice` picks their solvers, and `krylov` checks the result.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from dolfinx import fem
import numpy as np
from petsc4py import PETSc

from pipeline_src.fem import Space
from pipeline_src.linear import ksp
from pipeline_src.linear.ancestry import Ancestry
from pipeline_src.linear.choice import AssembledSystem, Choice, PresbSystem, System
from pipeline_src.linear.krylov import Attempt, Guess, Loads, Report, ScaledSystem
from pipeline_src.linear.levels import DIRECT_SIZE, Coarsener, prolongations
from pipeline_src.linear.matrices import AnyForm, Assembler, free_unused, scaled
from pipeline_src.linear.operators import Blocks, Hierarchy, Operator
from pipeline_src.parameters import SolverOptions

RESIDUAL_RTOL = {1: 1e-8, 2: 1e-10, 3: 1e-11}
"""The tolerance by degree, far below the discretisation error that the degree can reach.

At 1e-6, the solver's error would already change which cells are marked.
"""

PROJECTION_RTOL = 1e-10
"""A mass matrix is well conditioned, so these digits cost only a few iterations."""

PairPreconditioner = Literal["coupled", "upwinded", "presb"]


@dataclass
class SolverHistory:
    """What the solver of one mesh hands on to that of the next."""

    ancestry: Ancestry | None = None
    failed: dict[tuple[int, str, int], set[int]] = field(default_factory=lambda: defaultdict(set))
    """The numbers of the attempts that have failed in this run, by degree, method and blocks."""


def may_use_levels(settings: SolverOptions, dim: int) -> bool:
    """True if multigrid may be chosen, so that the vertices' ancestry is worth keeping."""
    return settings.method == "multigrid" or (settings.method == "auto" and dim > 1)


class LinearSolver:
    """Assembles and solves the linear systems of one space, and checks every residual."""

    def __init__(
        self,
        space: Space,
        linear: Space,
        solver_history: SolverHistory,
        stiffness: Sequence[AnyForm],
        settings: SolverOptions,
    ) -> None:
        """`linear` is the space of degree 1. `stiffness` is definite, and shapes the levels."""
        self._space = space
        self._settings = settings
        self._failed = solver_history.failed
        self.has_ancestry = solver_history.ancestry is not None
        self.rtol = RESIDUAL_RTOL[min(space.degree, 3)]

        dim = space.mesh.dim
        is_large = space.size > DIRECT_SIZE[dim]
        method = settings.method
        if method == "auto":
            method = "multigrid" if is_large else "direct"
        self.choice = Choice(space, method, pivoting=is_large, has_fallback=settings.fallback)

        self._assembler = Assembler(space)
        pattern = self._assembler.pattern
        self._diagonal = pattern.diagonal()
        values = self._assembler.values(*stiffness)
        ancestry = solver_history.ancestry

        def coarsener() -> Coarsener:
            return Coarsener(pattern, values, prolongations(space, linear, ancestry), dim)

        self._levels = Hierarchy(pattern, coarsener)
        self.stiffness = self._levels.operator(values)

    def assemble(self, *forms: AnyForm) -> Operator:
        """The operator of the forms' sum."""
        return self._levels.operator(self._assembler.values(*forms))

    def matrix(self, *blocks: Operator) -> PETSc.Mat:
        """The matrix of one operator, or of four blocks with the two fields interleaved."""
        pattern = self._levels.pattern
        values = [block.values for block in blocks]
        return pattern.pair_matrix(*values) if len(blocks) > 1 else pattern.matrix(values[0])

    def _function(self, unknowns: np.ndarray) -> fem.Function:
        owned = np.zeros(self._space.n_owned)
        owned[self._space.free] = unknowns
        return self._space.function(owned)

    def _unknowns(self, *fields: np.ndarray) -> np.ndarray:
        return np.column_stack([field[self._space.free] for field in fields]).ravel()

    def _solve(
        self, system: System, loads: Loads, start: Guess, rtol_factor: float, with_options: bool
    ) -> tuple[list[np.ndarray], Report]:
        options = self._settings.petsc_options if with_options else {}
        attempts = self.choice.attempts(system, options)
        failed = self._failed[self._space.degree, attempts[0].method, len(system.blocks)]
        checked = ScaledSystem(system.matrix, system.weights, rtol_factor * self.rtol)
        x, report = checked.solve(loads, attempts, failed, start)
        if report.iterations and self._space.comm.rank == 0:
            ksp.report_unused(options)
        del system, attempts, checked  # so that PETSc can free their matrices now
        free_unused(self._space.comm)
        return x, report

    def _pair_weights(self, blocks: Blocks) -> np.ndarray:
        """The scaling under which both equations, and all nodes, count alike in the residual."""
        a, b, c, d = (np.abs(block.values[self._diagonal]) for block in blocks)
        ratio = np.sqrt(a / d)
        coupling = (b + c) / 2
        return np.sqrt(np.column_stack([a + ratio * coupling, d + coupling / ratio])).ravel()

    def _pair_system(self, blocks: Blocks, preconditioner: PairPreconditioner) -> System:
        weights = self._pair_weights(blocks)
        if self.choice.method == "multigrid" and preconditioner == "presb":
            ratio = self._space.mesh.all_ranks.max(weights[0::2] / weights[1::2])
            return PresbSystem(self._levels, blocks, weights, 1 / ratio)
        transposed = blocks[3] if preconditioner == "upwinded" else None
        return AssembledSystem(self._levels, blocks, weights, transposed)

    def _single_system(self, A: Operator, transposed: Operator | None) -> System:
        weights = np.sqrt(np.abs(A.values[self._diagonal]))
        return AssembledSystem(self._levels, [A], weights, transposed)

    def solve_pair(
        self,
        blocks: Blocks,
        loads: tuple[np.ndarray, np.ndarray],
        guess: tuple[fem.Function, fem.Function] | None = None,
        rtol_factor: float = 1,
        preconditioner: PairPreconditioner = "coupled",
    ) -> tuple[fem.Function, fem.Function, Report]:
        """The x and y for which Ax − By and Cx + Dy are the two loads.

        Args:
            blocks: A, B, C and D.
            loads: Their values at the owned nodes.
            guess: A start for x and y.
            rtol_factor: A factor on the tolerance of the residual.
            preconditioner: For multigrid. `presb` needs A to be a multiple of D, and B = C.
                `upwinded` needs D to be the transpose of A. `coupled` takes any blocks.
        """
        start = self._unknowns(*map(self._space.values, guess)) if guess else 0.0
        load = self._unknowns(*loads)
        (x,), report = self._solve(
            self._pair_system(blocks, preconditioner), [load], start, rtol_factor, with_options=True
        )
        return self._function(x[0::2]), self._function(x[1::2]), report

    def solve(
        self,
        A: Operator,
        loads: Loads,
        guess: fem.Function | None = None,
        rtol_factor: float = 1,
        transposed: Operator | None = None,
        with_options: bool = False,
    ) -> tuple[list[fem.Function], Report]:
        """The x with Ax = load, for each load. The first four arguments are as for `solve_pair`.

        `transposed` is Aᵀ, if A convects. `with_options` applies the user's PETSc options.
        """
        start = self._unknowns(self._space.values(guess)) if guess is not None else 0.0
        unknowns = [self._unknowns(load) for load in loads]
        solutions, report = self._solve(
            self._single_system(A, transposed), unknowns, start, rtol_factor, with_options
        )
        return [self._function(x) for x in solutions], report

    def project(self, mass: fem.Form, load: np.ndarray) -> fem.Function:
        """Solve with a mass matrix, for the nodes on the boundary too."""
        matrix = self._assembler.matrix_with_boundary(mass)
        weights = np.sqrt(matrix.getDiagonal().array)
        system = ScaledSystem(scaled(matrix, weights), weights, PROJECTION_RTOL)
        attempts = [Attempt("projection", lambda: ksp.conjugate_gradients(matrix))]
        (x,), _ = system.solve([load], attempts + self.choice.fallback(lambda: matrix), set())
        return self._space.function(x)
