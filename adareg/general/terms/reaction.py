"""Reaction: c u."""

import numpy as np

from adareg.general.terms.term import ByCell, Fields, Measures, Space, Term
from adareg.quadrature import mass


class Reaction(Term):
    """∫ c u v"""

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        dx = measures.dx(fields.reaction)
        c = dx.sample(fields.reaction)
        self.operator = [mass(V, dx, c)]
        self._oscillation = measures.oscillation(dx, c)

    def oscillations(self, u: np.ndarray, z: np.ndarray) -> tuple[ByCell, ByCell]:
        return self._oscillation * np.abs(u), self._oscillation * np.abs(z)
