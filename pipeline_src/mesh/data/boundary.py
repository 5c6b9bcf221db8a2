"""The boundary conditions on one mesh: u = value, or κ ∂ₙu + transfer · u = flux."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from dolfinx import fem

from pipeline_src.inputs.fields import Condition, Data
from pipeline_src.mesh.data.heritage import Heritage
from pipeline_src.mesh.data.points import Points
from pipeline_src.mesh.data.projection import subdivisions
from pipeline_src.mesh.partition import Partition
from pipeline_src.mesh.space import Space

PIECES = 2**11
"""The boundary is integrated in at least so many pieces, so that a coarse mesh misses no data."""


@dataclass(frozen=True)
class BoundaryData:
    points: Points
    value: np.ndarray
    flux: np.ndarray
    transfer: np.ndarray


class Boundary:
    def __init__(self, conditions: list[Condition], cells: Partition, heritage: Heritage) -> None:
        self.conditions, self._cells, facets = conditions, cells, cells.boundary
        self.labels = heritage.labels(facets.cells, facets.local)
        self._fixes = np.array([*(condition.value is not None for condition in conditions), True])
        self.condition = self.first_match(facets.midpoints.T, self.labels)
        """Of each facet. One past the last stands for u = 0."""
        self.is_fixed = self._fixes[self.condition]

    def first_match(self, x: np.ndarray, labels: np.ndarray) -> np.ndarray:
        matches = [condition.where(x, labels) > 0 for condition in self.conditions]
        return np.asarray(np.argmax([*matches, np.ones(len(labels), dtype=bool)], axis=0))

    def controlled(self, region: Data) -> np.ndarray:
        """The facets of a region that have a flux, to which a control can add."""
        return (region(self._cells.boundary.midpoints.T, self.labels) > 0) & ~self.is_fixed

    def points(self, V: Space, chosen: np.ndarray, finer: int = 0) -> Points:
        facets, dim = self._cells.boundary, self._cells.dim
        sizes = self._cells.diameters[facets.cells] ** (dim - 1)
        levels = subdivisions(sizes[chosen], self._cells.whole.sum(sizes) / PIECES, dim - 1)
        return Points(V, facets.cells[chosen], (levels + finer) * (dim > 1), facets.local[chosen])

    def data(self, V: Space, chosen: np.ndarray, closely: bool = False) -> BoundaryData:
        """`closely` takes more points, and judges each by itself if its kind of condition stays."""
        points = self.points(V, chosen, 2 * closely)
        labels, condition = (a[chosen][points.entity] for a in (self.labels, self.condition))
        if closely:
            own = self.first_match(points.x, labels)
            condition = np.where(self._fixes[own] == self._fixes[condition], own, condition)

        def evaluated(part: Callable[[Condition], Data | None]) -> np.ndarray:
            values = np.zeros(len(labels))
            for number, given in enumerate(map(part, self.conditions)):
                if given and (here := condition == number).any():
                    values[here] = given(points.x[:, here], labels[here])
            return values

        parts = (lambda c: c.value, lambda c: c.flux, lambda c: c.transfer)
        return BoundaryData(points, *map(evaluated, parts))

    def imposed(self, V: Space, u: fem.Function) -> fem.Function:
        """u with the given values. At a node between two conditions, the earlier one holds."""
        values = V.values(u).copy()
        for number, given in reversed(
            list(enumerate([*(c.value for c in self.conditions), Data("", by_label=0.0)]))
        ):
            if given:
                nodes, x = V.on_facets(chosen := self.condition == number)
                at_nodes = given(
                    x.reshape(-1, x.shape[2]).T, self.labels[chosen].repeat(x.shape[1])
                )
                count, total = (
                    V.combined(nodes, 1.0),
                    V.combined(nodes, at_nodes.reshape(nodes.shape)),
                )
                np.divide(total, count, out=values, where=count > 0)
        return V.function(values)
