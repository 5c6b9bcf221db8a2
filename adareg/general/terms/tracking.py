"""The misfit to the target: ½ ∫ w (u − d)²."""

import numpy as np

from adareg.case.fields import NO_TARGET, Fields
from adareg.general.checks import dense, require
from adareg.general.measures import Measures
from adareg.general.terms.misfit import Misfit
from adareg.general.terms.term import ByCell
from adareg.quadrature.forms import mass
from pipeline_src.fem.space import Space


class Tracking(Misfit):
    @staticmethod
    def applies(fields: Fields) -> bool:
        return fields.target is not NO_TARGET

    @staticmethod
    def check(fields: Fields, measures: Measures) -> None:
        w = fields.observe
        require(w, dense(measures, w), test=lambda values: values >= 0, rule="not be negative")

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        observe = fields.observe
        dx = measures.dx(fields.target, observe)
        w = dx.sample(observe) if observe else 1.0
        d = dx.sample(fields.target)
        # For a w that is constant by cell, a plain rule is exact, and far smaller.
        plain = dx if observe and observe.function else measures.dx()
        super().__init__(mass(V, plain, plain.sample(observe) if observe else 1.0), dx, w, d)
        self._of_target = measures.oscillation(dx, w * (d - self.mean[dx.entity]))
        self._of_weight = measures.oscillation(dx, w)

    def oscillations(self, u: np.ndarray, z: np.ndarray) -> tuple[ByCell, ByCell]:
        return 0.0, self._of_target + self._of_weight * np.abs(u - self.mean[:, 0])
