"""Convection: b · ∇u."""

from adareg.case.fields import Fields
from adareg.general.measures import Measures
from adareg.general.terms.term import Term
from adareg.quadrature.forms import advection
from pipeline_src.fem.space import Space


class Convection(Term):
    """∫ (b · ∇u) v"""

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        if b := fields.velocity:
            dx = measures.dx(*b)
            self.operator = [advection(V, dx, dx.sample(b[axis]), axis) for axis in range(len(b))]
