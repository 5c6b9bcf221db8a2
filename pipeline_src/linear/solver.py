"""The linear systems of one mesh: one equation, a coupled pair, or a projection."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from dolfinx import fem
import numpy as np
from petsc4py import PETSc

from pipeline_src.fem import Space
from pipeline_src.linear import krylov, levels, smoothers
from pipeline_src.linear.ancestry import Ancestry
from pipeline_src.linear.krylov import Attempt, Guess, Loads, Report, ScaledSystem
from pipeline_src.linear.levels import DIRECT_SIZE, Blocks, Hierarchy, Operator
from pipeline_src.linear.matrices import AnyForm, Assembler, free_unused
from pipeline_src.linear.presb import Presb
from pipeline_src.parameters import SolverOptions

RESIDUAL_RTOL = {1: 1e-8, 2: 1e-10, 3: 1e-11}
"""The tolerance by degree, far below the discretisation error that the degree can reach.

At 1e-6, the solver's error would already change which cells are marked.
"""

PairPreconditioner = Literal["coupled", "upwinded", "presb"]


@dataclass
class SolverHistory:
    """What the solver of one mesh hands on to that of the next."""

    ancestry: Ancestry | None = None
    failed: dict[tuple[int, str], set[int]] = field(default_factory=lambda: defaultdict(set))
    """The numbers of the attempts that have failed in this run, by degree and kind of system."""


@dataclass(frozen=True)
class _System:
    """A scaled matrix, and what its solvers are made from."""

    kind: str
    matrix: PETSc.Mat
    weights: np.ndarray
    entries: Callable[[], PETSc.Mat]
    """The matrix in a form that can be factorised."""
    multigrid: Callable[[smoothers.Smoother], PETSc.KSP]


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
        self._assembler = Assembler(space)
        pattern = self._assembler.pattern
        self._diagonal = pattern.diagonal()
        self.rtol = RESIDUAL_RTOL[min(space.degree, 3)]
        self._failed = solver_history.failed
        self.has_ancestry = solver_history.ancestry is not None
        dim = space.mesh.dim
        values = self._assembler.values(*stiffness)
        is_large = space.size > DIRECT_SIZE[dim]
        automatic = "multigrid" if is_large else "direct"
        band = krylov.bandwidth(dim, space.degree)
        self._direct = partial(krylov.direct, pivoting=is_large, band=band)
        self.method = automatic if settings.method == "auto" else settings.method
        steps = partial(levels.prolongations, space, linear, solver_history.ancestry)
        self._levels = Hierarchy(pattern, lambda: levels.Coarsener(pattern, values, steps(), dim))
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

    def _attempts(self, system: _System, options: Mapping[str, str]) -> list[Attempt]:
        """In the order in which they are tried. A user's own preconditioner replaces ours."""
        space = self._space

        def schwarz() -> PETSc.KSP:
            nodes = self._levels.coarsener().nodes(space.nodes[space.free])
            return system.multigrid(partial(smoothers.schwarz, nodes))

        method = self.method
        if "pc_type" in (name.lstrip("-") for name in options):
            method = "custom"
        quick = smoothers.ilu, partial(smoothers.ilu_with_fill, space.mesh.dim)
        impatient = (partial(krylov.impatient, partial(system.multigrid, s)) for s in quick)
        solvers: dict[str, list[Callable[[], PETSc.KSP]]] = {
            "custom": [lambda: krylov.krylov(system.entries())],
            "direct": [lambda: self._direct(system.entries())],
            "multigrid": [*impatient, schwarz],
        }
        return [
            Attempt(method, partial(krylov.with_options, solver, options) if options else solver)
            for solver in solvers[method]
        ]

    def _fallback(self, entries: Callable[[], PETSc.Mat]) -> list[Attempt]:
        mumps = Attempt("fallback", lambda: krylov.direct(entries(), pivoting=True))
        return [mumps] if self._settings.fallback else []

    def _solve(
        self,
        build: Callable[[], _System],
        loads: Loads,
        start: Guess,
        rtol_factor: float,
        with_options: bool,
    ) -> tuple[list[np.ndarray], Report]:
        system = build()
        options = self._settings.petsc_options if with_options else {}
        attempts = self._attempts(system, options) + self._fallback(system.entries)
        failed = self._failed[self._space.degree, f"{attempts[0].method} {system.kind}"]
        scaled = ScaledSystem(system.matrix, system.weights, rtol_factor * self.rtol)
        x, report = scaled.solve(loads, attempts, failed, start)
        if report.iterations and self._space.comm.rank == 0:
            krylov.report_unused(options)
        del system, attempts, scaled
        free_unused(self._space.comm)
        return x, report

    def _pair_weights(self, blocks: Blocks) -> np.ndarray:
        a, b, c, d = (np.abs(block.values[self._diagonal]) for block in blocks)
        ratio = np.sqrt(a / d)
        coupling = (b + c) / 2
        return np.sqrt(np.column_stack([a + ratio * coupling, d + coupling / ratio])).ravel()

    def _pair_system(self, blocks: Blocks, preconditioner: PairPreconditioner) -> _System:
        _, B, _, D = blocks
        weights = self._pair_weights(blocks)
        if self.method == "multigrid" and preconditioner == "presb":
            # Scaled, the two diagonal blocks are equal.
            ratio = self._space.mesh.all_ranks.max(weights[0::2] / weights[1::2])
            presb = Presb(self._levels, D, B, 1 / ratio, weights[1::2])
            matrix = presb.matrix()
            entries = partial(self._levels.matrix, blocks, weights)
            return _System("pair", matrix, weights, entries, partial(presb.solver, matrix))
        matrix = self._levels.matrix(blocks, weights)
        transposed = D if preconditioner == "upwinded" else None
        multigrid = partial(self._levels.multigrid, matrix, blocks, weights, transposed)
        return _System("pair", matrix, weights, lambda: matrix, multigrid)

    def _single_system(self, A: Operator, transposed: Operator | None = None) -> _System:
        weights = np.sqrt(np.abs(A.values[self._diagonal]))
        matrix = self._levels.matrix([A], weights)
        multigrid = partial(self._levels.multigrid, matrix, [A], weights, transposed)
        return _System("single", matrix, weights, lambda: matrix, multigrid)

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
        build = partial(self._pair_system, blocks, preconditioner)
        load = self._unknowns(*loads)
        (x,), report = self._solve(build, [load], start, rtol_factor, with_options=True)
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
        build = partial(self._single_system, A, transposed)
        unknowns = [self._unknowns(load) for load in loads]
        solutions, report = self._solve(build, unknowns, start, rtol_factor, with_options)
        return [self._function(x) for x in solutions], report

    def project(self, mass: fem.Form, load: np.ndarray) -> fem.Function:
        """Solve with a mass matrix, for the nodes on the boundary too."""
        matrix = self._assembler.matrix_with_boundary(mass)

        def conjugate_gradients() -> PETSc.KSP:
            ksp = krylov.krylov(matrix, "cg")
            ksp.pc.setType("none")  # the scaling is Jacobi's already
            return ksp

        weights = np.sqrt(matrix.getDiagonal().array)
        system = ScaledSystem(krylov.scaled(matrix, weights), weights, 1e-10)
        attempts = [Attempt("projection", conjugate_gradients), *self._fallback(lambda: matrix)]
        (x,), _ = system.solve([load], attempts, set())
        return self._space.function(x)
