"""Convection: b · ∇u."""

from pipeline_src.fem.forms import advection
from pipeline_src.fem.space import Space
from pipeline_src.inputs.fields import Fields
from pipeline_src.method.general.measures import Measures
from pipeline_src.method.general.terms.term import Term


class Convection(Term):
    """∫ (b · ∇u) v"""

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        if b := fields.velocity:
            dx = measures.dx(*b)
            self.operator = [advection(V, dx, dx.sample(b[axis]), axis) for axis in range(len(b))]
