"""The linear systems of one mesh: one equation, a coupled pair, or a projection."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from pipeline_src.linear import krylov
from pipeline_src.linear.ancestry import Ancestry
from pipeline_src.linear.krylov import Report, System
from pipeline_src.linear.levels import DIRECT_SIZE, Coarsener, prolongations
from pipeline_src.linear.matrices import Assembler, Pattern, split
from pipeline_src.mesh.data.points import Points
from pipeline_src.mesh.space import Space
from pipeline_src.settings.case import Solver as Settings

RESIDUAL_RTOL = {1: 1e-8, 2: 1e-10, 3: 1e-11}
"""By degree: far below the discretisation error that the degree can reach."""
UPWINDING = 0.4
"""Of the full amount, which would leave the cycle too far from the system that it is to solve."""


class Operator:
    """A matrix on the unknowns, as the values of its solver's pattern on every level."""

    def __init__(self, values: np.ndarray, coarsen: Callable[[], list[np.ndarray]]) -> None:
        self.values, self._coarsen = values, coarsen

    @cached_property
    def coarse(self) -> list[np.ndarray]:
        return self._coarsen()

    def __rmul__(self, factor: float) -> "Operator":
        return Operator(factor * self.values, lambda: [factor * level for level in self.coarse])

    def __add__(self, other: "Operator") -> "Operator":
        return Operator(
            self.values + other.values, lambda: list(map(np.add, self.coarse, other.coarse))
        )


Blocks = tuple[Operator, Operator, Operator, Operator]
"""A, B, C and D of [[A, −B], [C, D]]. B and C are symmetric and positive semidefinite."""


def _pair_matrix(
    pattern: Pattern, A: np.ndarray, B: np.ndarray, C: np.ndarray, D: np.ndarray
) -> PETSc.Mat:
    return pattern.block_matrix([[A, -B], [C, D]])


def may_use_levels(settings: Settings, dim: int) -> bool:
    return settings.method == "multigrid" or (settings.method == "auto" and dim > 1)


class _Levels:
    """Apart from the solver, so that its operators do not keep it alive in a cycle."""

    def __init__(self, build: Callable[[], Coarsener]) -> None:
        self._build = build

    @cached_property
    def coarsener(self) -> Coarsener:
        return self._build()

    @cached_property
    def for_pairs(self) -> list[PETSc.Mat]:
        scalar = map(split, self.coarsener.prolongations)
        return [pattern.for_both_fields(values) for pattern, values in scalar]


class Solver:
    def __init__(
        self,
        space: Space,
        linear: Space,
        ancestry: Ancestry | None,
        stiffness: fem.Form,
        settings: Settings,
    ) -> None:
        """`linear` is the space of degree 1. `stiffness` is definite, and shapes the levels."""
        self._space, self._settings = space, settings
        self._assembler = Assembler(space, stiffness)
        self._pattern = pattern = self._assembler.pattern
        self._diagonal, self._rtol = pattern.diagonal(), RESIDUAL_RTOL[space.degree]
        direct_size, values = DIRECT_SIZE[space.partition.dim], self._assembler.values(stiffness)
        self._is_large = space.size > direct_size
        automatic = "multigrid" if self._is_large else "direct"
        self._places: dict[Points, np.ndarray] = {}
        self.method = automatic if settings.method == "auto" else settings.method
        self._levels = levels = _Levels(
            lambda: Coarsener(pattern, values, prolongations(space, linear, ancestry), direct_size)
        )
        self.stiffness = Operator(values, lambda: levels.coarsener.stiffness)

    def _operator(self, values: np.ndarray) -> Operator:
        levels = self._levels
        return Operator(values, lambda: levels.coarsener(values))

    def assemble(self, form: fem.Form) -> Operator:
        return self._operator(self._assembler.values(form))

    def mass_at(self, points: Points, weight: np.ndarray) -> Operator:
        """∫ weight · φᵢφⱼ by the rule of these points."""
        if points not in self._places:
            self._places[points] = self._assembler.places(points.nodes)
        return self._operator(self._assembler.added(self._places[points], points.masses(weight)))

    def _multigrid(
        self, system: System, blocks: Sequence[Operator], transposed: Operator | None
    ) -> PETSc.KSP:
        """Galerkin's matrices are unstable where convection dominates, so the cycle upwinds."""
        patterns, pair = [self._pattern, *self._levels.coarsener.patterns], len(blocks) > 1

        def matrix(level: int) -> PETSc.Mat:
            A, *others = ([block.values, *block.coarse][level] for block in blocks)
            if transposed:
                added = patterns[level].upwinded(A, [transposed.values, *transposed.coarse][level])
                added *= UPWINDING
                A, others = A + added, [*others[:2], *(D + added for D in others[2:])]
            return _pair_matrix(patterns[level], A, *others) if pair else patterns[level].matrix(A)

        steps = self._levels.for_pairs if pair else self._levels.coarsener.prolongations
        return system.multigrid(
            list(map(matrix, range(1, len(patterns)))), steps, matrix(0) if transposed else None
        )

    def pair_matrix(self, blocks: Blocks) -> PETSc.Mat:
        """With the two fields interleaved."""
        return _pair_matrix(self._pattern, *(block.values for block in blocks))

    def _function(self, unknowns: np.ndarray) -> fem.Function:
        owned = np.zeros(self._space.n_owned)
        owned[self._space.free] = unknowns
        return self._space.function(owned)

    def _unknowns(self, *fields: np.ndarray) -> np.ndarray:
        return np.column_stack([field[self._space.free] for field in fields]).ravel()

    def _pair_solver(
        self, method: str, system: System, blocks: Blocks, convects: bool
    ) -> PETSc.KSP:
        if method == "custom":
            ksp = krylov.krylov(system.matrix.convert("aij", PETSc.Mat()))  # which every PC accepts
        elif method == "direct":
            ksp = krylov.direct(system.matrix, pivoting=self._is_large)
        else:
            ksp = self._multigrid(system, blocks, blocks[3] if convects else None)
        options = self._settings.petsc_options
        return krylov.with_options(ksp, options) if options else ksp

    def _balance(self, blocks: Blocks, loads: tuple[np.ndarray, np.ndarray]) -> float:
        """The factor on y that makes B and C alike where they do not vanish, or else the loads."""
        whole, (_, B, C, _) = self._space.partition.whole, blocks
        if B is C:
            return 1.0
        b, c = B.values[self._diagonal], C.values[self._diagonal]
        if whole.any(b > 0) and whole.any(c > 0):
            return float(np.sqrt(whole.mean(b[b > 0]) / whole.mean(c[c > 0])))
        first, second = (whole.norm(self._unknowns(load)) for load in loads)
        return first / second if first and second else 1.0

    def solve_pair(
        self,
        blocks: Blocks,
        loads: tuple[np.ndarray, np.ndarray],
        guess: tuple[fem.Function, fem.Function] | None = None,
        looser: float = 1,
        convects: bool = False,
    ) -> tuple[fem.Function, fem.Function, Report]:
        """Ax − By and Cx + Dy are the two loads, which are given at the owned nodes.

        `looser` widens the tolerance. If the system `convects`, D is the transpose of A.
        """
        if (s := self._balance(blocks, loads)) != 1:
            blocks = blocks[0], (1 / s) * blocks[1], s * blocks[2], blocks[3]
        a, b, c, d = (np.abs(block.values[self._diagonal]) for block in blocks)
        ratio, coupling = np.sqrt(a / d), (b + c) / 2
        weights = np.sqrt(np.column_stack([a + ratio * coupling, d + coupling / ratio]))
        system = System(self.pair_matrix(blocks), weights.ravel(), looser * self._rtol)
        custom = any(name.lstrip("-") == "pc_type" for name in self._settings.petsc_options)
        method = "custom" if custom else self.method
        x, report = system.solve(
            self._unknowns(loads[0], s * loads[1]),
            method,
            partial(self._pair_solver, method, system, blocks, convects),
            self._settings.fallback,
            self._unknowns(self._space.values(guess[0]), s * self._space.values(guess[1]))
            if guess
            else 0.0,
        )
        del system
        free_unused(self._space)
        if report.iterations and self._space.comm.rank == 0:
            krylov.report_unused(self._settings.petsc_options)
        return self._function(x[0::2]), self._function(x[1::2] / s), report

    def solve(
        self,
        A: Operator,
        load: np.ndarray,
        guess: fem.Function | None = None,
        looser: float = 1,
        transposed: Operator | None = None,
    ) -> fem.Function:
        """Ax = load. A guess stands only if it passes the residual check."""
        weights = np.sqrt(np.abs(A.values[self._diagonal]))
        system = System(self._pattern.matrix(A.values), weights, looser * self._rtol)

        def solver() -> PETSc.KSP:
            if self.method == "direct":
                return krylov.direct(system.matrix, pivoting=self._is_large)
            return self._multigrid(system, [A], transposed)

        start = self._unknowns(self._space.values(guess)) if guess is not None else 0.0
        x, _ = system.solve(
            self._unknowns(load), self.method, solver, self._settings.fallback, start
        )
        return self._function(x)

    def stiffness_ratio(self, A: Operator, x: fem.Function, load: np.ndarray) -> float:
        """‖Ax‖ over what the diagonal alone would give: at rounding level only if A is singular."""
        whole, values = self._space.partition.whole, self._unknowns(self._space.values(x))
        size = whole.norm(A.values[self._diagonal] * values)
        return whole.norm(self._unknowns(load)) / size if size else 1.0

    def project(self, mass: fem.Form, load: np.ndarray) -> fem.Function:
        """Solve with a mass matrix, for the nodes on the boundary too."""
        matrix = self._assembler.matrix_with_boundary(mass)

        def conjugate_gradients() -> PETSc.KSP:
            ksp = krylov.krylov(matrix, "cg")
            ksp.pc.setType("none")  # the scaling is Jacobi's already
            return ksp

        system = System(matrix, np.sqrt(matrix.getDiagonal().array), 1e-10)
        x, _ = system.solve(load, "projection", conjugate_gradients, self._settings.fallback)
        return self._space.function(x)


def free_unused(space: Space) -> None:
    """On several ranks, PETSc frees an object only when all of them ask for that together."""
    PETSc.garbage_cleanup(space.comm)
