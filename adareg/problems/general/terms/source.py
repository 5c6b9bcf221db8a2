"""The given source: g."""

import numpy as np

from adareg.problems.general.terms.term import ByCell, Fields, Measures, Space, Term
from adareg.quadrature import load


class Source(Term):
    """∫ g v"""

    key = "source"

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        source = fields.equation[self.key]
        dx = measures.dx(source)
        g = dx.sample(source)
        self.loads = [load(V, dx, g)]
        self._oscillation = measures.oscillation(dx, g)

    def oscillations(self, u: np.ndarray, z: np.ndarray) -> tuple[ByCell, ByCell]:
        return self._oscillation, 0.0
