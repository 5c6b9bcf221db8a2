"""Operators on every level of multigrid. They can be added and scaled before any level is made."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from petsc4py import PETSc

from pipeline_src.linear.levels import Coarsener
from pipeline_src.linear.matrices import Pattern, scaled, split, to_scaled

UPWINDING = 0.4
"""The share of full upwinding, which would leave the cycle too far from the system to solve."""


@dataclass(frozen=True, eq=False)
class Operator:
    """A matrix on every level, as the values of that level's pattern."""

    on: Callable[[int], np.ndarray]
    """The values of a level's pattern. Level 0 has the unknowns themselves."""

    @property
    def values(self) -> np.ndarray:
        """The values on the finest level."""
        return self.on(0)

    def __rmul__(self, factor: float) -> "Operator":
        return Operator(lambda level: factor * self.on(level))

    def __add__(self, other: "Operator") -> "Operator":
        return Operator(lambda level: self.on(level) + other.on(level))


Blocks = tuple[Operator, Operator, Operator, Operator]
"""A, B, C and D of [[A, −B], [C, D]]. B and C are symmetric and positive semidefinite."""


def _matrix(pattern: Pattern, A: np.ndarray, *others: np.ndarray) -> PETSc.Mat:
    return pattern.pair_matrix(A, *others) if others else pattern.matrix(A)


class Hierarchy:
    """The levels of multigrid. The coarse ones are made when they are first needed."""

    def __init__(self, pattern: Pattern, build: Callable[[], Coarsener]) -> None:
        self.pattern = pattern
        self.coarsener = cache(build)

    @cached_property
    def _for_pairs(self) -> list[PETSc.Mat]:
        scalar = map(split, self.coarsener().prolongations)
        return [pattern.for_both_fields(values) for pattern, values in scalar]

    def operator(self, values: np.ndarray) -> Operator:
        """The operator with these finest values."""
        coarse = cache(lambda: self.coarsener().coarse_values(values))
        return Operator(lambda level: coarse()[level - 1] if level else values)

    def matrix(self, blocks: Sequence[Operator], weights: np.ndarray) -> PETSc.Mat:
        """The scaled matrix of one operator, or of four blocks."""
        return scaled(_matrix(self.pattern, *(block.values for block in blocks)), weights)

    def cycle(
        self,
        matrix: PETSc.Mat,
        blocks: Sequence[Operator],
        weights: np.ndarray,
        transposed: Operator | None,
    ) -> tuple[list[PETSc.Mat], list[PETSc.Mat]]:
        """The matrices of all levels and the prolongations between them, for a scaled matrix.

        Given the first block `transposed`, they are upwinded, so that the cycle stays stable.
        """
        patterns = [self.pattern, *self.coarsener().patterns]

        def on(level: int) -> PETSc.Mat:
            A, *others = (block.on(level) for block in blocks)
            if transposed:
                added = UPWINDING * patterns[level].upwinded(A, transposed.on(level))
                A = A + added
                others = [*others[:2], *(D + added for D in others[2:])]
            return _matrix(patterns[level], A, *others)

        finest = scaled(on(0), weights) if transposed else matrix
        prolongations = self._for_pairs if len(blocks) > 1 else self.coarsener().prolongations
        levels = [finest, *map(on, range(1, len(patterns)))]
        return levels, to_scaled(prolongations, weights)
