"""The value on a wall that the control sets, by a stiff transfer: see `controlled_wall`."""

from adareg.problems.general.terms.term import Fields, Measures, Space, Term
from adareg.quadrature import load, mass


class WallValue(Term):
    """∫ σ (u − value) v over the controlled facets. The control adds its own part, −∫ σ f v."""

    imposes_value = True

    @classmethod
    def is_in(cls, fields: Fields) -> bool:
        return fields.control.sets_value

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        assert measures.controlled_wall
        conditions = measures.conditions
        ds = conditions.ds
        wall = measures.controlled_wall
        sigma = wall.stiffness * conditions.has_value * wall.facets[ds.entity, None]
        self.operator = [mass(V, ds, sigma)]
        self.loads = [load(V, ds, sigma * conditions.sample("value"))]
