"""Reaction: c u."""

import numpy as np

from pipeline_src.fem.forms import mass
from pipeline_src.fem.space import Space
from pipeline_src.inputs.fields import Fields
from pipeline_src.method.general.measures import Measures
from pipeline_src.method.general.terms.term import ByCell, Term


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
