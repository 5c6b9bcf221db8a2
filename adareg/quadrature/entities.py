"""What an integral is over: the cells that a rank owns or their boundary facets, with tags."""

from functools import cached_property

from dolfinx import fem
import numpy as np

from adareg.geometry.arrays import FACET_SHAPES
from adareg.quadrature import reference
from adareg.quadrature.tags import TaggedCellData
from pipeline_src.fem import DistributedMesh, Space
from pipeline_src.geometry.cells import (
    facet_corners,
    is_simplex,
    nearest_nodes,
    reference_corners,
    sweep_key,
)
from pipeline_src.geometry.jacobians import densities, jacobians


class Entities:
    """Cells or facets, each with the tags of its label and the cell that it belongs to."""

    def __init__(
        self,
        mesh: DistributedMesh,
        cell_data: TaggedCellData,
        on_boundary: bool = False,
        chosen: np.ndarray | None = None,
    ) -> None:
        """All facets that have a condition, or else the `chosen` cells, or all."""
        self.mesh = mesh
        self.cell_data = cell_data
        if on_boundary:
            facets = cell_data.facets(mesh)
            self.cell = facets.cells
            self.labels = cell_data.labels(self.cell, facets.local)
            self.numbers = facets.numbers
            local = facet_corners(mesh.cell_type)[facets.local]
            self.shape = FACET_SHAPES[local.shape[1]]
        else:
            self.shape = mesh.cell_type
            self.cell = np.arange(mesh.n_owned, dtype=np.int32) if chosen is None else chosen
            self.labels = cell_data.labels(self.cell)
            local = np.arange(len(reference_corners(mesh.cell_type)))[None]
        self.dim = reference.dimension(self.shape)

        x = mesh.dolfinx.geometry.x[:, : mesh.dim]
        vertices = mesh.dolfinx.geometry.dofmaps[0][self.cell]
        if is_simplex(self.shape):  # a rule need not be symmetric, and the numbering must not show
            order = np.argsort(sweep_key(x)[np.take_along_axis(vertices, local, 1)], axis=1)
            local = np.take_along_axis(local, order, 1)
        own_vertices = np.take_along_axis(vertices, local, 1)
        self.corners: np.ndarray = np.ascontiguousarray(x.T).take(own_vertices.T, axis=1)
        """(dim, corner, entity), so that arithmetic runs along the entities."""

        # The few ways in which the corners of an entity can be among those of its cell.
        local = np.broadcast_to(local, own_vertices.shape)
        ranges = [vertices.shape[1]] * local.shape[1]
        codes = np.ravel_multi_index(tuple(local.T), ranges)
        used = np.unique(codes)
        self._placement = np.searchsorted(used, codes).astype(np.int8)
        placements = np.column_stack(np.unravel_index(used, ranges))
        self._placements = reference_corners(mesh.cell_type)[placements]
        self._nodes: dict[int, np.ndarray] = {}

    def __len__(self) -> int:
        return len(self.cell)

    @cached_property
    def is_inner(self) -> np.ndarray:
        """True for each facet inside the mesh, where only a tag's value can hold."""
        return ~np.isin(self.numbers, self.mesh.boundary.numbers)

    def taken(self, by_cell: np.ndarray, V: Space) -> np.ndarray:
        """The values (entity, node) of the shape's own element, from those (cell, node)."""
        own = reference.basis(self.shape, 1, reference.nodes(self.shape, V.degree))
        in_cell = nearest_nodes(own @ self._placements, V.reference_nodes)
        return np.asarray(by_cell[self.cell[:, None], in_cell[self._placement]])

    def nodes(self, V: Space) -> np.ndarray:
        """The numbers (entity, node) of a space's local nodes."""
        if V.degree not in self._nodes:
            self._nodes[V.degree] = self.taken(V.cell_dofs, V)
        return self._nodes[V.degree]

    def nodal(self, V: Space, function: fem.Function) -> np.ndarray:
        """A function's values (entity, node)."""
        return np.asarray(function.x.array.take(self.nodes(V)))

    def positions(self, degree: int, inset: float = 0.0) -> np.ndarray:
        """The coordinates (dim, entity, node) of the nodes, moved so far towards the centre."""
        weights = reference.basis(self.shape, 1, reference.nodes(self.shape, degree))
        x = (weights @ self.corners).transpose(0, 2, 1)
        return x + inset * (x.mean(axis=2, keepdims=True) - x)

    def by_cell(self, by_entity: np.ndarray) -> np.ndarray:
        """The sum over the entities of each owned cell."""
        return np.bincount(self.cell, by_entity, self.mesh.n_owned).astype(float)


def jacobians_at(shape: str, corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The Jacobians of some entities at reference points. On a simplex, one stands for all."""
    slopes = reference.derivatives(shape, 1, points[:1] if is_simplex(shape) else points)
    return jacobians(slopes, corners)


def densities_at(shape: str, corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """dx/dX at reference points: (entity, point), or (entity, 1)."""
    if shape == "point":
        return np.ones((corners.shape[2], 1))
    return densities(jacobians_at(shape, corners, points))
