"""Reductions of arrays by cell over the whole mesh."""

from dataclasses import dataclass
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class AllRanks:
    """Reductions over all ranks. Each has to make the same calls, and gets the same answers."""

    comm: Any = None
    """Without one, the arrays are the whole mesh."""

    def _each(self, value: object) -> np.ndarray:
        return np.array(self.comm.allgather(value) if self.comm and self.comm.size > 1 else [value])

    def barrier(self) -> None:
        """Wait until every rank has come this far."""
        self._each(())

    def sum(self, values: np.ndarray | float) -> float:
        """The sum of every rank's values."""
        return float(self._each(np.sum(values)).sum())

    def added(self, values: np.ndarray) -> np.ndarray:
        """The sum of every rank's array, entry by entry."""
        return np.asarray(self._each(values).sum(axis=0))

    def max(self, values: np.ndarray | float) -> float:
        """The largest value, or −∞ if there is none."""
        return float(self._each(np.max(values, initial=-np.inf)).max())

    def min(self, values: np.ndarray | float) -> float:
        """The least value, or ∞ if there is none."""
        return -self.max(-values)

    def mean(self, values: np.ndarray) -> float:
        """The mean of every rank's values, unweighted."""
        return self.sum(values) / self.sum(len(values))

    def norm(self, values: np.ndarray) -> float:
        """(Σ values²)^½"""
        return math.sqrt(self.sum(values * values))

    def scaled(self, values: np.ndarray, total: float) -> np.ndarray:
        """A multiple of the values that has this sum, unless they are all 0."""
        return values * (total / (self.sum(values) or 1))

    def any(self, flags: ArrayLike) -> bool:
        """True if a flag is set on any rank."""
        return self.sum(bool(np.any(flags))) > 0
