"""A misfit ½ ∫ w (u − d)² in any rule, of which the target's and the sensors' are two kinds."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem

from adareg.general.terms.term import Term
from adareg.quadrature.composite import Quadrature, Values
from adareg.quadrature.forms import BilinearForm, LinearForm, load
from adareg.quadrature.point_rule import PointRule


class Misfit(Term):
    """With m the mean of d on each cell, ½ ∫ w (u − m)² − ∫ w (d − m)(u − m) + ½ ∫ w (d − m)².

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
