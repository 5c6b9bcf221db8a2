"""The misfits: ½ ∫ w (u − d)² in the cells or on walls, and ½ Σ wᵢ (u(xᵢ) − yᵢ)² at points."""

from collections.abc import Sequence

from dolfinx import fem
import numpy as np

from adareg.case.fields import NO_TARGET
from adareg.problems.general.measures import dense, require
from adareg.problems.general.terms.term import ByCell, Fields, Measures, Space, Term
from adareg.quadrature import BilinearForm, LinearForm, PointRule, Quadrature, Values, load, mass


class Misfit(Term):
    """½ ∫ w (u − m)² − ∫ w (d − m)(u − m) + ½ ∫ w (d − m)² in any rule, with d's cell means m.

    Expanded about 0, a misfit of 0.001 K at 293 K would be lost in rounding.
    """

    def __init__(
        self, mass: BilinearForm, dx: Quadrature | PointRule, w: Values, d: Values
    ) -> None:
        """`mass` is ∫ w u v."""
        weight = dx.by_entity(w)
        mean = np.divide(dx.by_entity(w * d), weight, out=0 * weight, where=weight > 0)
        self.total_weight = dx.entities.mesh.all_ranks.sum(weight)
        self.mean = mean[:, None]
        rest = d - self.mean[dx.entity]
        self._mass = mass
        self._rest = load(mass.V, dx, w * rest)
        self._rest_squared = dx.by_entity(w * rest**2)
        self.hessian = [mass]

    def _offset(self, u: fem.Function) -> np.ndarray:
        return np.asarray(self._mass.entities.nodal(self._mass.V, u) - self.mean)

    def cost(self, u: fem.Function) -> np.ndarray:
        offset = self._offset(u)
        slope = self._mass.times(offset).values / 2 - self._rest.values
        by_entity = np.einsum("cn,cn->c", slope, offset) + self._rest_squared / 2
        return self._mass.entities.by_cell(by_entity)

    def gradient(self, u: fem.Function) -> Sequence[LinearForm]:
        return [self._mass.times(self._offset(u)), -self._rest]


class Tracking(Misfit):
    """½ ∫ w (u − d)²"""

    @classmethod
    def is_in(cls, fields: Fields) -> bool:
        return fields.target is not NO_TARGET

    @staticmethod
    def check(fields: Fields, measures: Measures) -> None:
        w = fields.observe
        require(
            w, dense(measures, w), test=lambda values: values >= 0, requirement="not be negative"
        )

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        observe = fields.observe
        dx = measures.dx(fields.target, observe)
        w = dx.sample(observe, 1.0)
        d = dx.sample(fields.target)
        # For a w that is constant by cell, a plain rule is exact, and far smaller.
        plain = dx if observe and observe.function else measures.dx()
        super().__init__(mass(V, plain, plain.sample(observe, 1.0)), dx, w, d)
        self._of_target = measures.oscillation(dx, w * (d - self.mean[dx.entity]))
        self._of_weight = measures.oscillation(dx, w)

    def oscillations(self, u: np.ndarray, z: np.ndarray) -> tuple[ByCell, ByCell]:
        return 0.0, self._of_target + self._of_weight * np.abs(u - self.mean[:, 0])


class WallMisfit(Misfit):
    """½ ∫ w (u − d)² over the walls that have a target."""

    @classmethod
    def is_in(cls, fields: Fields) -> bool:
        return any(condition.target for condition in fields.conditions)

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        conditions = measures.conditions
        ds = conditions.ds
        w = conditions.observed
        d = np.where(w > 0, conditions.sample("target"), 0)
        super().__init__(mass(V, ds, w), ds, w, d)
        self._of_target = measures.oscillation(ds, w * (d - self.mean[ds.entity]))
        self._of_weight = measures.oscillation(ds, w)
        weight = ds.by_cell(w)
        self._mean_by_cell = ds.by_cell(w * d) / np.where(weight > 0, weight, 1)

    def oscillations(self, u: np.ndarray, z: np.ndarray) -> tuple[ByCell, ByCell]:
        return 0.0, self._of_target + self._of_weight * np.abs(u - self._mean_by_cell)


class SensorMisfit(Misfit):
    """½ Σ wᵢ (u(xᵢ) − yᵢ)²"""

    @classmethod
    def is_in(cls, fields: Fields) -> bool:
        return fields.sensors is not None

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        assert fields.sensors and measures.at_sensors
        rule = measures.at_sensors
        self._rule = rule
        self._readings = fields.sensors.value[rule.point, None]
        super().__init__(mass(V, rule, 1.0), rule, 1.0, self._readings)

    def misses(self, u: fem.Function) -> np.ndarray:
        return self._rule.values(self._mass.V, u) - self._readings
