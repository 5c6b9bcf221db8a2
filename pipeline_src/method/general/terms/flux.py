"""The natural boundary conditions: κ ∂ₙu + transfer · u = flux."""

from pipeline_src.fem.forms import load, mass
from pipeline_src.fem.space import Space
from pipeline_src.inputs.fields import Fields
from pipeline_src.method.general.measures import Measures
from pipeline_src.method.general.terms.term import Term


class Flux(Term):
    """∫ (transfer · u − flux) v over the boundary."""

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        if any(condition.transfer for condition in fields.conditions):
            self.operator = [
                mass(V, measures.conditions.ds, measures.conditions.sample("transfer"))
            ]
        if any(condition.flux for condition in fields.conditions):
            self.loads = [load(V, measures.conditions.ds, measures.conditions.sample("flux"))]
