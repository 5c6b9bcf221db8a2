"""The Lagrange space V_h, its unknowns, and the order of its nodes in a file."""

from functools import cached_property

from dolfinx import fem
import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from pipeline_src.fem.mesh import DistributedMesh, with_ghosts
from pipeline_src.fem.reference import basis, lagrange
from pipeline_src.geometry.cells import corner_weights, sweep_key
from pipeline_src.parallel.exchange import Lookup, Ordering, block_starts


class Space:
    """A continuous Lagrange space. Its nodes with a fixed value are left out of every matrix."""

    def __init__(self, mesh: DistributedMesh, degree: int, fixed: np.ndarray) -> None:
        """`fixed` holds the numbers of the facets on which the value is given."""
        self.mesh = mesh
        self.degree = degree
        self.comm = mesh.comm
        element = lagrange(mesh.cell_type, degree)
        self.V = mesh.space(element)
        self.reference_nodes: np.ndarray = element.basix_element.points
        self.cell_dofs: np.ndarray = self.V.dofmap.list
        self.node_map = self.V.dofmap.index_map
        self.n_owned: int = self.node_map.size_local
        self.n_local: int = self.n_owned + self.node_map.num_ghosts

        self.free = np.flatnonzero(~self.is_on(fixed))
        """The owned nodes that are unknowns."""
        starts = block_starts(self.comm, len(self.free))
        self.size = int(starts[-1])
        """dim V_h"""
        numbers = np.full(self.n_owned, -1, dtype=PETSc.IntType)
        numbers[self.free] = starts[self.comm.rank] + np.arange(len(self.free))
        self.unknown = with_ghosts(self.node_map, numbers)
        """The matrix row of each local node, or −1 if its value is fixed."""

    def is_on(self, facets: np.ndarray) -> np.ndarray:
        """True for each owned node that is on one of the facets with these numbers."""
        found = np.zeros(self.n_local, dtype=bool)
        found[fem.locate_dofs_topological(self.V, self.mesh.dim - 1, facets)] = True
        return found[: self.n_owned]

    @property
    def layout(self) -> tuple[int, int]:
        """The unknowns of this rank and of all ranks, as PETSc takes sizes."""
        return len(self.free), self.size

    def function(self, owned: np.ndarray | float = 0.0) -> fem.Function:
        """The function with these values at the owned nodes."""
        function = fem.Function(self.V)
        function.x.array[: self.n_owned] = owned
        function.x.scatter_forward()
        return function

    def values(self, function: fem.Function) -> np.ndarray:
        """A function's values at the owned nodes."""
        return np.asarray(function.x.array[: self.n_owned])

    def plus(self, u: fem.Function, step: fem.Function, length: float = 1) -> fem.Function:
        """u + length · step"""
        return self.function(self.values(u) + length * self.values(step))

    def combined(
        self, nodes: np.ndarray, values: ArrayLike, operation: np.ufunc = np.add, start: float = 0
    ) -> np.ndarray:
        """At each owned node, the sum, least or largest of the values that any rank has for it."""
        local = np.full(self.n_local, float(start))
        operation.at(local, nodes.ravel(), np.broadcast_to(values, nodes.shape).ravel())
        self._ghosts.combine(local[: self.n_owned], local[self.n_owned :], operation)
        return local[: self.n_owned]

    @cached_property
    def _ghosts(self) -> Lookup:
        return Lookup(self.comm, self.n_owned, self.node_map.ghosts)

    def on_cells(self, function: fem.Function) -> np.ndarray:
        """A function's values (owned cell, local node)."""
        return np.asarray(function.x.array[self.cell_dofs[: self.mesh.n_owned]])

    def cell_sums(self, owned: np.ndarray) -> np.ndarray:
        """The sum over each owned cell's nodes, of values at the owned nodes."""
        return self.on_cells(self.function(owned)) @ np.ones(self.cell_dofs.shape[1])

    def interpolated(self, other: "Space", function: fem.Function) -> fem.Function:
        """A function from a space of another degree on this mesh."""
        result = fem.Function(self.V)
        table = other.basis(self.reference_nodes)
        result.x.array[self.cell_dofs] = function.x.array[other.cell_dofs] @ table.T
        return result

    def basis(self, points: np.ndarray) -> np.ndarray:
        """The basis functions (point, local node) at points of the reference cell."""
        return basis(self.mesh.cell_type, self.degree, points)

    @cached_property
    def geometry_nodes(self) -> np.ndarray:
        """The number in the mesh's geometry of each owned node that is a vertex."""
        vertices = self.mesh.dolfinx.geometry.dofmaps[0]
        numbers = np.zeros(self.n_local, dtype=vertices.dtype)
        numbers[self.cell_dofs[:, : vertices.shape[1]]] = vertices
        return numbers[: self.n_owned]

    @property
    def nodes(self) -> np.ndarray:
        """The coordinates (node, dim) of the owned nodes."""
        geometry = self.mesh.dolfinx.geometry
        dim = self.mesh.dim
        vertices = geometry.dofmaps[0]
        x = np.empty((self.n_local, dim))
        n_corners = vertices.shape[1]
        x[: self.n_owned] = geometry.x[self.geometry_nodes, :dim]
        if self.degree > 1:
            weights = corner_weights(self.mesh.cell_type, self.reference_nodes[n_corners:])
            x[self.cell_dofs[:, n_corners:]] = weights @ geometry.x[:, :dim][vertices]
        return x[: self.n_owned]

    @cached_property
    def ordering(self) -> Ordering:
        """The nodes' order by position, with the vertices first."""
        keys = sweep_key(self.nodes)
        all_ranks = self.mesh.all_ranks
        if self.degree > 1:
            is_other = np.zeros(self.n_local, dtype=bool)
            is_other[self.cell_dofs[:, self.mesh.dolfinx.geometry.dofmaps[0].shape[1] :]] = True
            keys += is_other[: self.n_owned] * 2 * (all_ranks.max(keys) - all_ranks.min(keys))
        return Ordering(self.comm, keys)

    @property
    def cell_nodes(self) -> np.ndarray:
        """The nodes (cell, local node) of the owned cells, as places in `ordering`."""
        places = with_ghosts(self.node_map, self.ordering.places)
        return np.asarray(places[self.cell_dofs[: self.mesh.n_owned]])
