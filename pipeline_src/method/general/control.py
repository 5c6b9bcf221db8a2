"""The control as a function of the adjoint, at the points of one rule with positive weights:

F(z) = clip(sign(z) max(|z| − β, 0) / (α a), lower, upper)

It minimises p(f) = ½ α a f² + β|f| − z f at each point of the control region, and is 0 outside.
"""

import numpy as np

from pipeline_src.fem.quadrature import Values
from pipeline_src.inputs.fields import ControlData, Data
from pipeline_src.method.general.boundary import Conditions, fields_in
from pipeline_src.method.general.measures import Measures
from pipeline_src.storage.layout import AT_LOWER, AT_UPPER, AT_ZERO, FREE, OUTSIDE


def shrunk(z: np.ndarray, beta: Values) -> np.ndarray:
    """sign(z) max(|z| − β, 0)"""
    return np.asarray(z - np.clip(z, -beta, beta))


class ControlLaw:
    """F and its data, in the cells or on the boundary. `dx` is the rule in either case."""

    def __init__(self, data: ControlData, measures: Measures) -> None:
        self.is_linear = not (data.lower or data.upper or data.sparsity)
        fields = [*data.given, data.weight and data.weight.reciprocal()]
        if data.boundary:
            conditions = measures.given_conditions
            self.dx = measures.ds(*fields, *fields_in(conditions))
            has_flux = ~Conditions(conditions, self.dx).has_value
            self.inside: Values = self.dx.sample(data.boundary) * has_flux
        else:
            self.dx = measures.dx(*fields)
            self.inside = self.dx.sample(data.where) if data.where else 1.0
        self.a = self._within(data.weight, 1.0)
        self.beta = self._within(data.sparsity, 0.0)
        self.lower = self._within(data.lower, -np.inf)
        self.upper = self._within(data.upper, np.inf)

    def _within(self, data: Data | None, default: float) -> Values:
        """A field need not be defined outside the control region."""
        values = self.dx.sample(data) if data else default
        return np.where(self.inside, values, default) if np.ndim(values) else values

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
        f = self._unbounded(z, alpha)
        is_free = (self.lower <= f) & (f <= self.upper) & (np.abs(z) >= self.beta)
        return np.asarray(is_free * (self.inside / (alpha * self.a)))

    def cost(self, f: np.ndarray, alpha: Values) -> np.ndarray:
        return np.asarray(alpha / 2 * self.a * f * f + self.beta * np.abs(f))

    def p(self, f: np.ndarray, z: np.ndarray, alpha: Values) -> np.ndarray:
        return np.asarray(self.cost(f, alpha) - z * f)

    def least_p(self, z: np.ndarray, alpha: Values) -> np.ndarray:
        return self.p(self.F(z, alpha), z, alpha)

    def distance(self, f: np.ndarray, other: np.ndarray) -> float:
        """Relative to the larger of the two."""
        return self.norm(f - other) / (max(self.norm(f), self.norm(other)) or 1)

    def norm(self, f: np.ndarray) -> float:
        """In L² of the control region."""
        return float(np.sqrt(self.dx.integral(self.inside * f * f)))
