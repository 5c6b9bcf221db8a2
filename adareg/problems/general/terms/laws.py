"""A reaction, a source or a wall's condition whose formula depends on u."""

from typing import Any

import numpy as np

from adareg.case.fields import Data
from adareg.problems.general.terms.nonlinear import Pointwise, sampled
from adareg.problems.general.terms.term import Fields, Measures, Space


class InCells(Pointwise):
    """One whose formula is under its `key`."""

    @classmethod
    def is_in(cls, fields: Fields) -> bool:
        return cls.key in fields.equation and bool(fields.equation[cls.key].law)

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        self.V = V
        self.measures = measures
        self.dx = measures.dx(fields.equation[self.key])
        self.formula = sampled(self.dx, fields.equation[self.key])


class NonlinearReaction(InCells):
    """∫ c(u) u v"""

    key = "reaction"

    def n(self, u: Any) -> Any:
        return self.formula(u) * u


class NonlinearSource(InCells):
    """−∫ g(u) v"""

    key = "source"

    def n(self, u: Any) -> Any:
        return -self.formula(u)


def _with_state(data: Data | None) -> Data | None:
    return data if data and data.law else None


class NonlinearFlux(Pointwise):
    """∫ (transfer(u) · u − flux(u)) v over the boundary. `Flux` has the formulas without u."""

    @classmethod
    def is_in(cls, fields: Fields) -> bool:
        return any(_with_state(c.flux) or _with_state(c.transfer) for c in fields.conditions)

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        self.V = V
        self.measures = measures
        self.dx = ds = measures.conditions.ds
        self._names = []
        self._walls = []
        for number, condition in enumerate(fields.conditions):
            laws = _with_state(condition.transfer), _with_state(condition.flux)
            if any(laws):
                holds = measures.conditions.at_points == number
                self._names += [data.name for data in laws if data]
                self._walls.append((holds, *(sampled(ds, data, holds) for data in laws)))

    @property
    def name(self) -> str:
        return " or ".join(self._names)

    def n(self, u: Any) -> Any:
        return sum(np.where(holds, h(u) * u - flux(u), 0.0) for holds, h, flux in self._walls)
