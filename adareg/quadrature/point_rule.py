"""Points that no quadrature reaches: given ones, the nodes of a region, and those on its edge."""

from functools import cache, partial

from mpi4py import MPI
from dolfinx import fem
import numpy as np

from adareg.case.fields import Data
from adareg.geometry.search import BoxTree, closest_points
from adareg.quadrature import reference
from adareg.quadrature.composite import Quadrature, Values
from adareg.quadrature.entities import Entities
from pipeline_src.fem import DistributedMesh, Space, with_ghosts
from pipeline_src.geometry.cells import reference_points

MARGIN = 1e-9
"""A point within this share of a cell's width is in it."""
NUDGE = 1e-6
"""Data that jumps at a node is taken from just inside each of the cells or facets around it."""
BISECTIONS = 20
"""They find the edge to a millionth of a cell."""
THICKNESS = 0.1
"""The points weigh as much as a layer would that has this share of the region's width."""


def _pairs(mesh: DistributedMesh, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The owned cells and the points in them. A point on a facet is in each cell there."""
    corners = mesh.corners
    margin = MARGIN * mesh.diameters + 10 * np.spacing(np.abs(x).max())
    low = corners.min(axis=1) - margin[:, None]
    high = corners.max(axis=1) + margin[:, None]
    none = np.empty(0, dtype=int)
    batches = [(none, none), *BoxTree(x, x).meeting(low, high)]
    cells, points = map(np.concatenate, zip(*batches, strict=True))
    is_inside = closest_points(mesh.cell_type, corners[cells], x[points])[1] <= margin[cells]
    return cells[is_inside], points[is_inside]


class PointRule:
    """A rule of given points and weights, with the methods of a `Quadrature`."""

    def __init__(self, whole: Entities, cells: np.ndarray, x: np.ndarray, w: np.ndarray) -> None:
        """Each point x (point, dim) is in one of the `cells`, which are numbers in the `whole`."""
        mesh = whole.mesh
        chosen, self.entity = np.unique(cells, return_inverse=True)
        self.entities = Entities(mesh, whole.cell_data, chosen=chosen.astype(np.int32))
        self.cell = cells[:, None]
        self.x = x.T[:, :, None]
        self.weights = w[:, None]
        self.X = reference_points(mesh.cell_type, self.entities.corners.T[self.entity], x)
        self._basis = cache(partial(reference.basis, mesh.cell_type, points=self.X))

    def values(self, V: Space, u: fem.Function) -> np.ndarray:
        nodal = self.entities.nodal(V, u)[self.entity]
        return np.asarray(np.einsum("pn,pn->p", nodal, self._basis(V.degree))[:, None])

    def by_cell(self, values: Values) -> np.ndarray:
        return self.entities.by_cell(self.by_entity(values))

    def by_entity(self, values: Values) -> np.ndarray:
        weighted = (self.weights * values).ravel()
        return np.bincount(self.entity, weighted, len(self.entities)).astype(float)

    def moments(self, values: Values, degree: int) -> np.ndarray:
        """Σ weights · values · φ in each entity, for its Lagrange basis φ: (entity, node)."""
        terms = self.weights * values * self._basis(degree)
        moments = np.zeros((len(self.entities), terms.shape[1]))
        np.add.at(moments, self.entity, terms)
        return moments

    def condensed(self, values: Values, degree: int) -> tuple[np.ndarray, np.ndarray]:
        """As `Quadrature.condensed`."""
        return reference.nodes(self.entities.shape, degree), self.moments(values, degree)


class GivenPoints(PointRule):
    """The cells that hold a point share its weight, so it counts once on any number of ranks."""

    def __init__(self, whole: Entities, x: np.ndarray, w: np.ndarray) -> None:
        cells, self.point = _pairs(whole.mesh, x)
        self._comm = whole.mesh.comm
        self._count = self._comm.allreduce(np.bincount(self.point, minlength=len(x)), MPI.SUM)
        assert self._count.all(), "every point was inside the starting mesh"
        super().__init__(whole, cells, x[self.point], (w / self._count)[self.point])

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The mean over the cells that hold each point: on every rank, in the points' own order."""
        sums = np.bincount(self.point, values, len(self._count)).astype(float)
        return np.asarray(self._comm.allreduce(sums, MPI.SUM) / self._count)

    def at_every_point(self, V: Space, u: fem.Function) -> np.ndarray:
        """The values of u, likewise."""
        return self.mean(self.values(V, u)[:, 0])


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
    outer = x[:, cell, point]
    distances = np.linalg.norm(x[:, cell] - outer[:, :, None], axis=0)
    ties = 1e-6 * np.arange(x.shape[2])
    inner = x[:, cell, np.where(is_inside[cell], distances * (1 + ties), np.inf).argmin(axis=1)]
    for _ in range(BISECTIONS if len(cell) else 0):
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
