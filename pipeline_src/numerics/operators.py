"""The matrices of one mesh, and the two systems that are solved with them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from pipeline_src.numerics import krylov
from pipeline_src.numerics.hierarchy import DIRECT_SIZE, Coarsener
from pipeline_src.numerics.krylov import Report, System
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
        hierarchy: Callable[[], list[PETSc.Mat]],
        settings: Solver,
    ) -> None:
        self._pattern, self._stiffness, self._mass = pattern, stiffness, mass
        self._diagonal = pattern.diagonal()
        self._geometric, self._settings = hierarchy, settings
        self._rtol = RESIDUAL_RTOL[space.degree]
        self._direct_size = DIRECT_SIZE[space.partition.dim]
        self._is_large = space.size > self._direct_size
        automatic = "multigrid" if self._is_large else "direct"
        self._method = automatic if settings.method == "auto" else settings.method
        self._previous: np.ndarray | float = 0.0

    @cached_property
    def _coarsener(self) -> Coarsener:
        return Coarsener(self._pattern, self._stiffness, self._geometric(), self._direct_size)

    @cached_property
    def _coarse_mass(self) -> list[np.ndarray]:
        return self._coarsener(self._mass)

    @cached_property
    def _block_prolongations(self) -> list[PETSc.Mat]:
        scalar = map(split, self._coarsener.prolongations)
        return [pattern.for_both_fields(values) for pattern, values in scalar]

    def matrix(self, weighted_stiffness: np.ndarray) -> PETSc.Mat:
        """[[A, −M], [M, K]], with u and z interleaved."""
        return optimality_matrix(self._pattern, weighted_stiffness, self._mass, self._stiffness)

    def _optimality_solver(self, method: str, system: System, values: np.ndarray) -> PETSc.KSP:
        if method == "custom":
            ksp = krylov.krylov(system.matrix.convert("aij", PETSc.Mat()))  # which every PC accepts
        elif method == "direct":
            ksp = krylov.direct(system.matrix, pivoting=self._is_large)
        else:
            coarse = zip(
                self._coarsener.stiffness, self._coarse_mass, self._coarsener(values), strict=True
            )
            levels = [optimality_matrix(pattern, A, M, K) for (pattern, K), M, A in coarse]
            ksp = system.multigrid(levels, self._block_prolongations)
        options = self._settings.petsc_options
        return krylov.with_options(ksp, options) if options else ksp

    def solve_optimality(
        self, weighted_stiffness: np.ndarray, load: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Report]:
        """Au − Mz = 0 and Mu + Kz = load, starting from the last solution on this mesh."""
        a, m, k = (v[self._diagonal] for v in (weighted_stiffness, self._mass, self._stiffness))
        sqrt_alpha = np.sqrt(a / k)
        weights = np.sqrt(np.column_stack([a + sqrt_alpha * m, k + m / sqrt_alpha]))
        system = System(self.matrix(weighted_stiffness), weights.ravel(), self._rtol)
        custom = any(name.lstrip("-") == "pc_type" for name in self._settings.petsc_options)
        method = "custom" if custom else self._method
        x, report = system.solve(
            np.column_stack([np.zeros_like(load), load]).ravel(),
            method,
            lambda: self._optimality_solver(method, system, weighted_stiffness),
            self._settings.fallback,
            self._previous,
        )
        self._previous = x
        if report.iterations and system.matrix.comm.rank == 0:
            krylov.report_unused(self._settings.petsc_options)
        return x[0::2], x[1::2], report

    def solve_state(self, load: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """Ku = load. The guess stands only if it passes the residual check."""
        weights = np.sqrt(self._stiffness[self._diagonal])
        system = System(self._pattern.matrix(self._stiffness), weights, self._rtol)

        def solver() -> PETSc.KSP:
            if self._method == "direct":
                return krylov.direct(system.matrix, pivoting=self._is_large)
            levels = [pattern.matrix(K) for pattern, K in self._coarsener.stiffness]
            return system.multigrid(levels, self._coarsener.prolongations)

        return system.solve(load, self._method, solver, self._settings.fallback, guess)[0]
