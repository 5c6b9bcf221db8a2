"""Reaction: c u."""

import numpy as np

from adareg.case.fields import Fields
from adareg.general.measures import Measures
from adareg.general.terms.term import ByCell, Term
from adareg.quadrature.forms import mass
from pipeline_src.fem.space import Space


class Reaction(Term):
    """∫ c u v"""

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        self._oscillation: ByCell = 0.0
        if c := fields.reaction:
            dx = measures.dx(c)
            self.operator = [mass(V, dx, dx.sample(c))]
            self._oscillation = measures.oscillation(dx, dx.sample(c))

    def oscillations(self, u: np.ndarray, z: np.ndarray) -> tuple[ByCell, ByCell]:
        return self._oscillation * np.abs(u), self._oscillation * np.abs(z)
