"""The natural boundary conditions: κ ∂ₙu + transfer · u = flux."""

from adareg.case.fields import Fields
from adareg.general.measures import Measures
from adareg.general.terms.term import Term
from adareg.quadrature.forms import load, mass
from pipeline_src.fem.space import Space


class Flux(Term):
    """∫ (transfer · u − flux) v over the boundary."""

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        if any(condition.transfer for condition in fields.conditions):
            self.operator = [
                mass(V, measures.conditions.ds, measures.conditions.sample("transfer"))
            ]
        if any(condition.flux for condition in fields.conditions):
            self.loads = [load(V, measures.conditions.ds, measures.conditions.sample("flux"))]
