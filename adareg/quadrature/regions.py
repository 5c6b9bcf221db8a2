"""The nodes of a closed region, and a rule on its edge. No quadrature has points there."""

import numpy as np

from adareg.case.fields import Data
from adareg.quadrature.composite import Quadrature, Values
from adareg.quadrature.entities import Entities
from adareg.quadrature.point_rule import PointRule
from pipeline_src.fem import Space, with_ghosts

NUDGE = 1e-6
"""Data that jumps at a node is taken from just inside each of the cells or facets around it."""
BISECTIONS = 20
"""These find the edge to a millionth of a cell."""
THICKNESS = 0.1
"""The points weigh as much as a layer would that has this share of the region's width."""


class RegionNodes:
    """The nodes of a closed region, each as seen from every cell or facet around it."""

    def __init__(self, V: Space, dx: Quadrature, in_region: Values, region: Data | None) -> None:
        entities = dx.entities
        x = entities.positions(V.degree, inset=NUDGE).reshape(V.mesh.dim, -1)
        per_entity = entities.nodes(V).shape[1]
        labels = entities.labels.repeat(per_entity)
        inside = (dx.by_entity(in_region) > 0).repeat(per_entity)
        if region:
            inside &= region(x, labels) > 0
        self._V = V
        self._x = x[:, inside]
        self._labels = labels[inside]
        self.node = entities.nodes(V).ravel()[inside]
        self.cell = entities.cell.repeat(per_entity)[inside]
        self._count = V.combined(self.node, 1.0)

    @property
    def is_inside(self) -> np.ndarray:
        """True for each owned node in the closed region."""
        return self._count > 0

    def values(self, data: Data | None, default: float) -> np.ndarray | float:
        """A field at each node, from inside each entity around it; or else the default."""
        return data(self._x, self._labels) if data else default

    def mean(self, values: np.ndarray) -> np.ndarray:
        """At each owned node; 0 outside the region."""
        return np.asarray(self._V.combined(self.node, values) / self._count.clip(1))

    def bound(self, data: Data | None, tightest: np.ufunc, default: float) -> np.ndarray:
        """At each owned node; 0 outside the region."""
        if data and data.function:
            values = data(self._V.nodes.T)
        else:
            values = self._V.combined(self.node, self.values(data, default), tightest, default)
        return np.where(self._count > 0, values, 0)


def _on_the_edge(x: np.ndarray, is_inside: np.ndarray, region: Data) -> np.ndarray:
    """Moves each point (dim, cell, point) that is outside towards the nearest that is inside."""
    cell, point = np.nonzero(~is_inside)
    if not len(cell):
        return x
    outer = x[:, cell, point]
    distances = np.linalg.norm(x[:, cell] - outer[:, :, None], axis=0)
    ties = 1e-6 * np.arange(x.shape[2])
    inner = x[:, cell, np.where(is_inside[cell], distances * (1 + ties), np.inf).argmin(axis=1)]
    for _ in range(BISECTIONS):
        middle = (inner + outer) / 2
        holds = region(middle) > 0
        inner, outer = np.where(holds, middle, inner), np.where(holds, outer, middle)
    moved = x.copy()
    moved[:, cell, point] = inner
    return moved


def region_edge(cells: Entities, region: Data | None, order: int) -> PointRule:
    """A lattice of this order in each cell at the edge, with all its points in the closed region.

    Without a region, the edge is the domain's boundary.
    """
    mesh = cells.mesh
    x = cells.positions(order, inset=NUDGE)
    is_inside = region.on_each(x, cells.labels) > 0 if region else np.ones(x.shape[1:], dtype=bool)
    linear = Space(mesh, 1, mesh.boundary.numbers)
    vertices = cells.nodes(linear)
    beside_the_rest = linear.combined(vertices, ~is_inside.all(axis=1, keepdims=True)) > 0
    is_on_edge = with_ghosts(linear.node_map, beside_the_rest | linear.is_on(mesh.boundary.numbers))
    chosen = np.flatnonzero(is_on_edge[vertices].any(axis=1) & is_inside.any(axis=1))
    x = _on_the_edge(x[:, chosen], is_inside[chosen], region) if region else x[:, chosen]

    width = mesh.all_ranks.sum(mesh.volumes * is_inside.mean(axis=1)) ** (1 / mesh.dim)
    weights = THICKNESS * width * (mesh.volumes / mesh.diameters)[chosen] / x.shape[2]
    points = x.reshape(len(x), -1).T
    return PointRule(cells, chosen.repeat(x.shape[2]), points, weights.repeat(x.shape[2]))
