"""The quadratures dx and ds with which the terms of one space integrate and check their data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from adareg.case.fields import BoundaryCondition, Data
from adareg.geometry.arrays import point_text
from adareg.problems.general.boundary import Conditions, fields_in
from adareg.problems.general.controlled_wall import ControlledWall
from adareg.quadrature import Entities, GivenPoints, PointRule, Quadrature, Values
from pipeline_src.geometry.cells import is_simplex
from pipeline_src.parallel.root import collectively

FEWEST_PIECES = 256
"""On a mesh of a few cells, a few samples could look smooth by chance."""
MANY_CELLS = 10_000
"""On more, the enriched rule has one degree less. That halves its points, and it still differs."""
CHECKED_PIECES = 2**14
"""The least number of pieces of the domain on which the values of a field are checked."""


type Test = Callable[[Values], Values] | None


@dataclass(frozen=True)
class Measures:
    """The cells and facets of a mesh, and the rules on them for one space."""

    cells: Entities
    facets: Entities
    given_conditions: list[BoundaryCondition]
    degree: int
    """The degree of the space."""
    is_enriched: bool
    """True if the space is the estimator's, one degree above the case's."""
    accuracy: float
    at_sensors: GivenPoints | None
    on_edge_of_limits: PointRule | None
    controlled_wall: ControlledWall | None = None

    def _rule(self, entities: Entities, fields: tuple[Data | None, ...], degree: int) -> Quadrature:
        if not any(data.law or (data.function and not data.is_region) for data in fields if data):
            return Quadrature(entities, degree, fields, self.accuracy)
        exactness = max(degree, 2 * self.degree) + 2  # and two degrees for the function
        if entities.dim == 1:  # points are cheap on a line
            exactness += 4
        elif self.is_enriched and is_simplex(entities.shape) and entities.mesh.n_cells > MANY_CELLS:
            exactness -= 1
        return Quadrature(entities, exactness, fields, self.accuracy, FEWEST_PIECES)

    def dx(self, *fields: Data | None, degree: int | None = None) -> Quadrature:
        """On the cells, for these fields times a polynomial, by default a product u v."""
        return self._rule(self.cells, fields, 2 * self.degree if degree is None else degree)

    def ds(self, *fields: Data | None) -> Quadrature:
        """On the boundary, likewise."""
        return self._rule(self.facets, fields, 2 * self.degree)

    def oscillation(self, dx: Quadrature, values: Values) -> np.ndarray | float:
        """What the enriched space cannot see of some data, in L¹ by cell. In V_h it is 0."""
        is_needed = self.is_enriched and dx.has_functions and np.ndim(values)
        return dx.oscillation(values, self.degree) if is_needed else 0.0

    def rough(self) -> "Measures":
        """The same with rules that find a region, but do not care for its exact size."""
        return replace(self, accuracy=max(self.accuracy, 1e-2))

    @cached_property
    def conditions(self) -> Conditions:
        """The boundary conditions, at the points of a rule that follows all of their data."""
        return self.conditions_with()

    def conditions_with(self, *fields: Data | None) -> Conditions:
        """The same on a rule that follows these fields too."""
        ds = self.ds(*fields, *fields_in(self.given_conditions))
        wall = self.controlled_wall
        return Conditions(self.given_conditions, ds, wall.facets if wall else False)


def dense(measures: Measures, *fields: Data | None) -> Quadrature:
    """A rule with enough points to check these fields."""
    return Quadrature(measures.cells, 4, fields, at_least=CHECKED_PIECES)


def require(
    data: Data | None, dx: Quadrature, where: Values = 1.0, test: Test = None, requirement: str = ""
) -> None:
    """That a field is finite where it is used, and passes the test."""

    def check(data: Data) -> None:
        if data.is_local and not test and np.isfinite(dx.local_sample(data).values).all():
            return
        values = np.broadcast_to(dx.sample(data), dx.weights.shape)
        is_used = np.greater(where, 0)
        if (bad := is_used & ~np.isfinite(values)).any():
            raise data.not_finite(dx.x[:, bad][:, 0])
        if test and (bad := is_used & np.logical_not(test(values))).any():
            place = point_text(dx.x[:, bad][:, 0])
            raise data.error(f"is {values[bad][0]:.4g} at {place}, but must {requirement}.")

    if data and data.law:  # its values are checked at each state
        for part in data.parts:
            require(part, dx, where)
    elif data:
        collectively(dx.entities.mesh.comm, lambda: check(data))
