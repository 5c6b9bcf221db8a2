"""Sums over given points, such as sensors, in the shape of a quadrature."""

from functools import cache, partial

from mpi4py import MPI
from dolfinx import fem
import numpy as np

from adareg.geometry.search import BoxTree, closest_points
from adareg.quadrature import reference
from adareg.quadrature.composite import Values
from adareg.quadrature.entities import Entities
from pipeline_src.fem import DistributedMesh, Space
from pipeline_src.geometry.cells import reference_points

MARGIN = 1e-9
"""A point within this share of a cell's width is in it."""


def _pairs(mesh: DistributedMesh, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The owned cells and the points in them. A point on a facet is in each cell there."""
    corners = mesh.corners
    margin = MARGIN * mesh.diameters + 10 * np.spacing(np.abs(x).max())
    low = corners.min(axis=1) - margin[:, None]
    high = corners.max(axis=1) + margin[:, None]
    none = np.empty(0, dtype=int)
    batches = [(none, none), *BoxTree(x, x).overlapping(low, high)]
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
        """A function's values (point, 1)."""
        nodal = self.entities.nodal(V, u)[self.entity]
        return np.asarray(np.einsum("pn,pn->p", nodal, self._basis(V.degree))[:, None])

    def by_cell(self, values: Values) -> np.ndarray:
        """The weighted sum over the points in each owned cell."""
        return self.entities.by_cell(self.by_entity(values))

    def by_entity(self, values: Values) -> np.ndarray:
        """The weighted sum over the points in each cell that has any."""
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
