"""Convection: b · ∇u."""

from adareg.problems.general.terms.term import Fields, Measures, Space, Term
from adareg.quadrature.forms import advection


class Convection(Term):
    """∫ (b · ∇u) v"""

    @classmethod
    def is_in(cls, fields: Fields) -> bool:
        return bool(fields.velocity)

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        b = fields.velocity
        dx = measures.dx(*b)
        self.operator = [advection(V, dx, dx.sample(b[axis]), axis) for axis in range(len(b))]
