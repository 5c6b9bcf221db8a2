"""Reaction: c u."""

import numpy as np

from adareg.general.terms.term import ByCell, Fields, Measures, Space, Term
from adareg.quadrature import mass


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
