"""Limits on the state, by a penalty on its excess e over them: ½ γ ∫ e².

A state mostly presses against its limit on the edge of the region, so that has a penalty too.
"""

from collections.abc import Sequence
from copy import copy
from typing import Self

from dolfinx import fem
import numpy as np

from adareg.case.fields import Data, Fields, StateData
from adareg.problems.general.measures import dense, require
from adareg.problems.general.terms.term import Measures, Space, Term
from adareg.quadrature import LinearForm, PointRule, Quadrature, load, mass

BEYOND_THE_POINTS = 0.25
"""How much further u may go before a piece ends, over its variation on the piece's points."""


class Penalty(Term):
    """In any rule."""

    is_penalty = True

    @classmethod
    def is_in(cls, fields: Fields) -> bool:
        return fields.state is not None

    def __init__(self, state: StateData, V: Space, dx: Quadrature | PointRule) -> None:

        def sampled(data: Data | None, default: float) -> np.ndarray | float:
            """Just where u is taken. Along a jump, the rule's own samples are from nearby."""
            return data.on_each(dx.x, dx.entities.labels[dx.entity]) if data else default

        self._V = V
        self._gamma = state.gamma
        self.dx = dx
        self.inside = sampled(state.where, 1.0)
        self._lower = np.where(self.inside, sampled(state.lower, -np.inf), -np.inf)
        self._upper = np.where(self.inside, sampled(state.upper, np.inf), np.inf)

    @property
    def limits(self) -> np.ndarray:
        """The lower and the upper limit at all points: (2, point)."""
        both = self._lower, self._upper
        return np.stack([np.broadcast_to(limit, self.dx.weights.shape).ravel() for limit in both])

    def excess(self, u: fem.Function) -> np.ndarray:
        """At the points; negative below the lower limit."""
        values = self.dx.values(self._V, u)
        return np.asarray(values - values.clip(self._lower, self._upper))

    def about(self, u: fem.Function) -> Self:
        """Where u passes a limit, that becomes a target. Elsewhere there is none."""
        values = self.dx.values(self._V, u)
        nearest = values.clip(self._lower, self._upper)
        is_beyond = nearest != values
        model = copy(self)
        model._lower = np.where(is_beyond, nearest, -np.inf)
        model._upper = np.where(is_beyond, nearest, np.inf)
        model.hessian = [mass(self._V, self.dx, self._gamma * is_beyond)]
        return model

    def cost(self, u: fem.Function) -> np.ndarray:
        return self.dx.by_cell(self._gamma / 2 * self.excess(u) ** 2)

    def gradient(self, u: fem.Function) -> Sequence[LinearForm]:
        return [load(self._V, self.dx, self._gamma * self.excess(u))]


class LimitsWithin(Penalty):
    """Within the region."""

    dx: Quadrature

    @staticmethod
    def check(fields: Fields, measures: Measures) -> None:
        state = fields.state or StateData()
        dx = dense(measures, *state.given)
        holds = dx.sample(state.where, 1.0)
        require(state.lower, dx, holds)
        least = dx.sample(state.lower, -np.inf)
        require(state.upper, dx, holds, lambda upper: upper >= least, "not be below state.lower")

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        state = fields.state or StateData()
        # The edge of the contact runs through cells, which the least rule would hardly see.
        super().__init__(state, V, measures.rough().dx(*state.given, degree=2 * V.degree + 2))

    def unseen(self, u: fem.Function) -> np.ndarray:
        """What passes a limit between the points, as at its jumps, priced by the multiplier γ e."""
        values = self.dx.values(self._V, u)
        excess = self.excess(u)
        limit = np.where(excess.sum(axis=1, keepdims=True) > 0, self._upper, self._lower)
        variation = np.fmin(np.ptp(values - limit, axis=1), np.ptp(values, axis=1))
        multiplier = self._gamma * np.abs(excess)
        return self.dx.by_cell(multiplier * BEYOND_THE_POINTS * variation[:, None])


class LimitsOnEdge(Penalty):
    """The penalty on the edge of the region."""

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        assert fields.state and measures.on_edge_of_limits
        super().__init__(fields.state, V, measures.on_edge_of_limits)
