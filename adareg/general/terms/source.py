"""The given source: g."""

import numpy as np

from adareg.general.terms.term import ByCell, Fields, Measures, Space, Term
from adareg.quadrature import load


class Source(Term):
    """∫ g v"""

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        self._oscillation: ByCell = 0.0
        if g := fields.source:
            dx = measures.dx(g)
            self.loads = [load(V, dx, dx.sample(g))]
            self._oscillation = measures.oscillation(dx, dx.sample(g))

    def oscillations(self, u: np.ndarray, z: np.ndarray) -> tuple[ByCell, ByCell]:
        return self._oscillation, 0.0
