"""Reductions of arrays by cell over the whole mesh."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class AllRanks:
    """Every rank has to make the same calls, and gets the same answers to the last bit."""

    comm: Any = None
    """Without one, the arrays are the whole mesh."""

    def _each(self, value: float) -> np.ndarray:
        return np.array(self.comm.allgather(value) if self.comm and self.comm.size > 1 else [value])

    def sum(self, values: np.ndarray | float) -> float:
        return float(self._each(np.sum(values)).sum())

    def max(self, values: np.ndarray) -> float:
        return float(self._each(np.max(values, initial=-np.inf)).max())

    def min(self, values: np.ndarray) -> float:
        return -self.max(-values)

    def mean(self, values: np.ndarray) -> float:
        return self.sum(values) / self.sum(len(values))

    def norm(self, values: np.ndarray) -> float:
        """(Σ values²)^½"""
        return math.sqrt(self.sum(values * values))

    def scaled(self, values: np.ndarray, total: float) -> np.ndarray:
        """A multiple of the values that has this sum, unless they are all 0."""
        return values * (total / (self.sum(values) or 1))

    def any(self, flags: ArrayLike) -> bool:
        return self.sum(bool(np.any(flags))) > 0
