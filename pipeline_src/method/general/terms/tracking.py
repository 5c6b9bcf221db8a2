"""The misfit to the target: ½ ∫ w (u − d)²."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem

from pipeline_src.fem.forms import LinearForm, load, mass
from pipeline_src.fem.space import Space
from pipeline_src.inputs.fields import Fields
from pipeline_src.method.general.measures import Measures
from pipeline_src.method.general.terms.term import ByCell, Term


class Tracking(Term):
    """With m the mean of d on each cell, ½ ∫ w (u − m)² − ∫ w (d − m)(u − m) + ½ ∫ w (d − m)².

    Expanded about 0, a misfit of 0.001 K at 293 K would be lost in rounding.
    """

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        dx = measures.dx(fields.target, fields.observe)
        w = dx.sample(fields.observe) if fields.observe else 1.0
        d = dx.sample(fields.target)
        weight = dx.by_entity(w)
        mean = np.divide(dx.by_entity(w * d), weight, out=0 * weight, where=weight > 0)
        rest = d - mean[dx.cell]
        self._V = V
        self._mean = mean[:, None]
        if fields.observe and fields.observe.function:
            self._mass = mass(V, dx, w)
        else:  # a plain rule is exact, and far smaller
            plain = measures.dx()
            self._mass = mass(V, plain, plain.sample(fields.observe) if fields.observe else 1.0)
        self._rest = load(V, dx, w * rest)
        self._rest_squared = dx.by_entity(w * rest**2)
        self._oscillations = measures.oscillation(dx, w * rest), measures.oscillation(dx, w)
        self.hessian = [self._mass]

    def cost(self, u: fem.Function) -> np.ndarray:
        offset = self._mass.entities.nodal(self._V, u) - self._mean
        slope = self._mass.times(offset).values / 2 - self._rest.values
        return np.asarray(np.einsum("cn,cn->c", slope, offset) + self._rest_squared / 2)

    def gradient(self, u: fem.Function) -> Sequence[LinearForm]:
        offset = self._mass.entities.nodal(self._V, u) - self._mean
        return [self._mass.times(offset), -self._rest]

    def oscillations(self, u: np.ndarray, z: np.ndarray) -> tuple[ByCell, ByCell]:
        of_rest, of_weight = self._oscillations
        return 0.0, of_rest + of_weight * np.abs(u - self._mean[:, 0])
