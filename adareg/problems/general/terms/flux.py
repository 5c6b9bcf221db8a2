"""The natural boundary conditions: κ ∂ₙu + transfer · u = flux."""

from adareg.problems.general.terms.term import Fields, Measures, Space, Term
from adareg.quadrature import load, mass


class Flux(Term):
    """∫ (transfer · u − flux) v over the boundary."""

    @classmethod
    def is_in(cls, fields: Fields) -> bool:
        return bool(fields.conditions)

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        if any(condition.transfer for condition in fields.conditions):
            transfer = measures.conditions.sample("transfer")
            self.operator = [mass(V, measures.conditions.ds, transfer)]
        if any(condition.flux for condition in fields.conditions):
            self.loads = [load(V, measures.conditions.ds, measures.conditions.sample("flux"))]
