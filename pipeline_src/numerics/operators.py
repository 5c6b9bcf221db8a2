"""The matrices of one mesh, and the two systems that are solved with them."""

from functools import cached_property

import numpy as np
from petsc4py import PETSc

from pipeline_src.numerics import krylov
from pipeline_src.numerics.hierarchy import DIRECT_SIZE, aggregation_prolongations, coarsened
from pipeline_src.numerics.matrices import Pattern, split
from pipeline_src.numerics.space import Space
from pipeline_src.settings.case import Solver

RESIDUAL_RTOL = {1: 1e-8, 2: 1e-10, 3: 1e-11}
"""By degree: far below the discretisation error that the degree can reach."""


def optimality_matrix(pattern: Pattern, A: np.ndarray, M: np.ndarray, K: np.ndarray) -> PETSc.Mat:
    return pattern.block_matrix([[A, -M], [M, K]])


class Operators:
    """Keeps all that does not depend on α_h: K, M, and their coarse versions."""

    def __init__(
        self,
        space: Space,
        pattern: Pattern,
        stiffness: np.ndarray,
        mass: np.ndarray,
        hierarchy: list[PETSc.Mat],
        settings: Solver,
    ) -> None:
        self._pattern, self._stiffness, self._mass = pattern, stiffness, mass
        self.K, self.M = pattern.matrix(stiffness), pattern.matrix(mass)
        self._geometric, self._settings = hierarchy, settings
        self._rtol = RESIDUAL_RTOL[space.degree]
        self._direct_size = DIRECT_SIZE[space.partition.dim]
        small = space.size <= self._direct_size
        automatic = "direct" if small else "multigrid"
        self._method = automatic if settings.method == "auto" else settings.method
        self._previous: np.ndarray | None = None

    @cached_property
    def _scalar_levels(self) -> tuple[list[PETSc.Mat], list[PETSc.Mat]]:
        """K on every level, and the prolongations between them."""
        levels, hierarchy = coarsened(self.K, self._geometric), self._geometric
        if levels[-1].size[0] > self._direct_size:
            below = aggregation_prolongations(levels[-1])
            levels, hierarchy = levels[:-1] + coarsened(levels[-1], below), hierarchy + below
        return levels, hierarchy

    @cached_property
    def _block_levels(self) -> tuple[list[tuple[Pattern, np.ndarray, np.ndarray]], list[PETSc.Mat]]:
        """The pattern, M and K of every coarse level, and the prolongations for (u, z)."""
        stiffness, hierarchy = self._scalar_levels
        mass = coarsened(self.M, hierarchy)
        coarse = [(*split(M), split(K)[1]) for M, K in zip(mass[1:], stiffness[1:], strict=True)]
        prolongations = [
            pattern.block_matrix([[P, 0 * P], [0 * P, P]]) for pattern, P in map(split, hierarchy)
        ]
        return coarse, prolongations

    def matrix(self, weighted_stiffness: np.ndarray) -> PETSc.Mat:
        """[[A, −M], [M, K]], with u and z interleaved."""
        return optimality_matrix(self._pattern, weighted_stiffness, self._mass, self._stiffness)

    def _optimality_solver(self, method: str, matrix: PETSc.Mat, A: PETSc.Mat) -> PETSc.KSP:
        if method == "custom":
            ksp = krylov.krylov(matrix.convert("aij", PETSc.Mat()))  # which every PC accepts
        elif method == "direct":
            ksp = krylov.direct(matrix, pivoting=matrix.size[0] > 2 * self._direct_size)
        else:
            coarse, prolongations = self._block_levels
            coarse_A = coarsened(A, self._scalar_levels[1])[1:]
            levels = [
                optimality_matrix(pattern, split(A_level)[1], M, K)
                for (pattern, M, K), A_level in zip(coarse, coarse_A, strict=True)
            ]
            ksp = krylov.multigrid([matrix, *levels], prolongations)
        options = self._settings.petsc_options
        return krylov.with_options(ksp, options) if options else ksp

    def solve_optimality(
        self, weighted_stiffness: np.ndarray, load: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, krylov.Report]:
        """Au − Mz = 0 and Mu + Kz = load, starting from the last solution on this mesh."""
        A, matrix = self._pattern.matrix(weighted_stiffness), self.matrix(weighted_stiffness)
        a, m, k = (X.getDiagonal().array.copy() for X in (A, self.M, self.K))
        sqrt_alpha = np.sqrt(a / k)
        weights = np.sqrt(np.column_stack([a + sqrt_alpha * m, k + m / sqrt_alpha]))
        b = np.column_stack([np.zeros_like(load), load])
        system = krylov.System(matrix, b.ravel(), weights.ravel(), self._rtol)
        custom = any(name.lstrip("-") == "pc_type" for name in self._settings.petsc_options)
        method = "custom" if custom else self._method
        x, report = system.solve(
            method,
            lambda: self._optimality_solver(method, matrix, A),
            self._settings.fallback,
            self._previous,
        )
        self._previous = x
        return x[0::2], x[1::2], report

    @cached_property
    def _poisson_solver(self) -> PETSc.KSP:
        if self._method == "direct":
            return krylov.direct(self.K, pivoting=self.K.size[0] > self._direct_size)
        return krylov.multigrid(*self._scalar_levels)

    def solve_state(self, load: np.ndarray) -> np.ndarray:
        """Ku = load."""
        system = krylov.System(self.K, load, np.sqrt(self.K.getDiagonal().array), self._rtol)
        fallback = self._settings.fallback
        return system.solve(self._method, lambda: self._poisson_solver, fallback)[0]
