"""The control as a function of the adjoint, at the points of one rule with positive weights:

F(z) = clip(sign(z) max(|z| − β, 0) / (α a), lower, upper)

It minimises p(f) = ½ α a f² + β|f| − z f at each point of the control region, and is 0 outside.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline_src.inputs.fields import ControlData, Data
from pipeline_src.mesh.data.heritage import Heritage
from pipeline_src.mesh.data.points import Points
from pipeline_src.storage.layout import AT_LOWER, AT_UPPER, AT_ZERO, FREE, OUTSIDE

type Values = np.ndarray | float


def shrunk(z: np.ndarray, beta: Values) -> np.ndarray:
    """sign(z) max(|z| − β, 0)"""
    return np.asarray(z - np.clip(z, -beta, beta))


@dataclass(frozen=True)
class ControlLaw:
    points: Points
    inside: Values
    a: Values
    beta: Values
    lower: Values
    upper: Values
    is_linear: bool

    @classmethod
    def at(
        cls, points: Points, data: ControlData, heritage: Heritage, inside: Values | None = None
    ) -> "ControlLaw":
        """Without `inside`, each point is judged by itself."""

        def values(given: Data | None, default: float) -> Any:
            if given is None or not (given.function or isinstance(given.by_label, np.ndarray)):
                return given.by_label if given else default
            return given(points.x, heritage.labels(points.cells, points.facets)[points.entity])

        inside = values(data.where or data.boundary, 1.0) if inside is None else inside

        def within(given: Data | None, default: float) -> Values:
            found = values(given, default)
            return np.where(inside, found, default) if np.ndim(found) else found

        bounds = within(data.lower, -np.inf), within(data.upper, np.inf)
        is_linear = not (data.lower or data.upper or data.sparsity)
        return cls(
            points, inside, within(data.weight, 1), within(data.sparsity, 0), *bounds, is_linear
        )

    def _unbounded(self, z: np.ndarray, alpha: Values) -> np.ndarray:
        return np.asarray(shrunk(z, self.beta) / (alpha * self.a))

    def feasible(self, f: np.ndarray) -> np.ndarray:
        return np.asarray(self.inside * np.clip(f, self.lower, self.upper))

    def F(self, z: np.ndarray, alpha: Values) -> np.ndarray:
        return self.feasible(self._unbounded(z, alpha))

    def state(self, z: np.ndarray, alpha: Values) -> np.ndarray:
        """Which piece of F each point is on."""
        f = self._unbounded(z, alpha)
        pieces = [np.equal(self.inside, 0), f < self.lower, f > self.upper, np.abs(z) < self.beta]
        return np.select(np.broadcast_arrays(*pieces), [OUTSIDE, AT_LOWER, AT_UPPER, AT_ZERO], FREE)

    def slope(self, z: np.ndarray, alpha: Values) -> np.ndarray:
        """F′(z)"""
        return np.asarray((self.state(z, alpha) == FREE) / (alpha * self.a))

    def cost(self, f: np.ndarray, alpha: Values) -> np.ndarray:
        return np.asarray(alpha / 2 * self.a * f * f + self.beta * np.abs(f))

    def p(self, f: np.ndarray, z: np.ndarray, alpha: Values) -> np.ndarray:
        return np.asarray(self.cost(f, alpha) - z * f)

    def least_p(self, z: np.ndarray, alpha: Values) -> np.ndarray:
        return self.p(self.F(z, alpha), z, alpha)
