"""Reaction: c u."""

import numpy as np

from adareg.problems.general.terms.term import ByCell, Fields, Measures, Space, Term
from adareg.quadrature import mass


class Reaction(Term):
    """∫ c u v"""

    key = "reaction"

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        reaction = fields.equation[self.key]
        dx = measures.dx(reaction)
        c = dx.sample(reaction)
        self.operator = [mass(V, dx, c)]
        self._oscillation = measures.oscillation(dx, c)

    def oscillations(self, u: np.ndarray, z: np.ndarray) -> tuple[ByCell, ByCell]:
        return self._oscillation * np.abs(u), self._oscillation * np.abs(z)
