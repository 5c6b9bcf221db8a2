"""The boundary conditions on one mesh: u = value, or κ ∂ₙu + transfer · u = flux.

A flux holds exactly where its condition does. A value can only hold on whole facets, so a facet
that is partly under one is mixed, and the estimator has it refined until that no longer matters.
"""

from collections.abc import Sequence
from functools import cached_property

from dolfinx import fem
import numpy as np

from adareg.case.fields import BoundaryCondition, ControlData, Data
from adareg.quadrature import Quadrature, Values
from pipeline_src.fem import Space

SLIVER = 1e-6
"""A smaller part of a facet is the rounding of a mesh file, or the margin in `x < 1e-9`."""


def fields_in(conditions: Sequence[BoundaryCondition]) -> list[Data | None]:
    """The regions and the data of all these conditions."""
    return [data for condition in conditions for data in vars(condition).values()]


def first_match(matches: Sequence[Values], shape: tuple[int, ...]) -> np.ndarray:
    """The number of the first condition that matches. One past the last stands for u = 0."""
    number = np.full(shape, len(matches))
    for index, match in reversed(list(enumerate(matches))):
        number = np.where(match, index, number)
    return number


class Conditions:
    """Which condition holds at each point of a rule on the boundary, and on each facet."""

    def __init__(
        self,
        given: list[BoundaryCondition],
        ds: Quadrature,
        is_controlled: np.ndarray | bool = False,
    ) -> None:
        """`is_controlled` is True for each facet whose value the control changes."""
        self.given = given
        self._is_controlled = np.asarray(is_controlled)
        self.ds = ds
        self.facets = ds.entities
        self._fixes = np.array([*(condition.value is not None for condition in given), True])
        matches = [ds.sample(c.where) * self._may_hold(c)[ds.entity, None] for c in given]
        self.at_points = first_match(matches, ds.weights.shape)
        """The number of the condition that holds."""
        self.has_value = self._fixes[self.at_points]
        """At the points."""

    def _may_hold(self, condition: BoundaryCondition) -> np.ndarray:
        """True for each facet where it can hold. Inside the mesh, only a value on a tag can."""
        return ~self.facets.is_inner | bool(condition.value and np.ndim(condition.where.by_label))

    def open_to(self, control: ControlData) -> np.ndarray:
        """1 at the points where a boundary control acts: in its region, on its kind of wall."""
        is_outer = ~self.facets.is_inner[self.ds.entity, None]
        suits = self.has_value & is_outer if control.sets_value else ~self.has_value
        return np.asarray(self.ds.sample(control.boundary) * suits)

    @property
    def observed(self) -> np.ndarray:
        """The weight of a wall's misfit at the points, or 0 where the condition has no target."""
        by_default = np.array([*(bool(c.target and not c.observe) for c in self.given), False])
        return np.asarray(self.sample("observe") + by_default[self.at_points])

    def sample(self, part: str) -> np.ndarray:
        """One of the conditions' fields at the points, or 0 where that has none without u."""
        values = np.zeros(self.at_points.shape)
        for number, condition in enumerate(self.given):
            if (data := getattr(condition, part)) and not data.law:
                values = np.where(self.at_points == number, self.ds.sample(data), values)
        return values

    @cached_property
    def by_facet(self) -> np.ndarray:
        """The condition at each midpoint. A value that has no midpoint takes what it touches."""
        midpoints = self.facets.corners.mean(axis=1)
        matches = [c.where(midpoints, self.facets.labels) * self._may_hold(c) for c in self.given]
        chosen = first_match(matches, (len(self.facets),))
        for number in np.flatnonzero(self._fixes[:-1]).tolist():
            if not self.facets.mesh.all_ranks.any(chosen == number):
                share = self.ds.means(self.at_points == number)
                chosen[(share > SLIVER) & ~self._fixes[chosen]] = number
        return chosen

    @cached_property
    def is_fixed(self) -> np.ndarray:
        """True for each facet on which u is given."""
        return np.asarray(self._fixes[self.by_facet] & ~self._is_controlled)

    @cached_property
    def is_mixed(self) -> np.ndarray:
        """True for each facet that is partly under the other kind of condition."""
        differs = np.abs(self.ds.means(self.has_value) - self.is_fixed) > SLIVER
        return np.asarray(differs & ~self._is_controlled)

    def given_values(self, x: np.ndarray) -> np.ndarray:
        """The value of each facet's condition at its points (dim, facet, point), or else 0."""
        values = np.zeros(x.shape[1:])
        for number, condition in enumerate(self.given):
            if condition.value:
                chosen = self.by_facet == number
                values[chosen] = condition.value.on_each(x[:, chosen], self.facets.labels[chosen])
        return values

    def interpolated(self, V: Space, u: fem.Function, is_first: bool = False) -> fem.Function:
        """u with the given values at the nodes. Between two conditions, the earlier one holds.

        Only the first guess gets them on a controlled wall too.
        """
        values = V.values(u).copy()
        given = self.given_values(self.facets.positions(V.degree))
        for number in reversed(np.flatnonzero(self._fixes)):
            chosen = (self.by_facet == number) & (is_first | ~self._is_controlled)
            nodes = self.facets.nodes(V)[chosen]
            count = V.combined(nodes, 1.0)
            total = V.combined(nodes, given[chosen])
            np.divide(total, count, out=values, where=count > 0)
        return V.function(values)

    def projected(self, V: Space, u: fem.Function, is_fixed: np.ndarray) -> fem.Function:
        """u with the values' L² projection on each of these facets, averaged where they meet.

        Unlike nodal values, this sees a feature between the nodes.
        """
        ds = self.ds
        miss = ds.projection(self.has_value * (self.sample("value") - ds.values(V, u)), V.degree)
        nodes = self.facets.nodes(V)[is_fixed]
        sizes = ds.sizes[is_fixed, None]
        total = V.combined(nodes, sizes)
        change = V.combined(nodes, sizes * miss[is_fixed]) / np.where(total > 0, total, 1)
        return V.function(V.values(u) + change)

    def mean_where_given(self, values: np.ndarray) -> np.ndarray:
        """The mean on each facet, over its part that is under a value."""
        part = self.ds.by_entity(self.has_value)
        return np.asarray(self.ds.by_entity(self.has_value * values) / np.where(part > 0, part, 1))
