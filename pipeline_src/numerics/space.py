"""The Lagrange space V_h, its unknowns, and its whole-mesh numbering."""

from functools import cached_property

import dolfinx
import numpy as np
from petsc4py import PETSc

from pipeline_src.mesh.cells import Mesh, corner_weights, reference_corners, sweep_key
from pipeline_src.numerics.forms import lagrange
from pipeline_src.numerics.parallel import concatenate
from pipeline_src.numerics.partition import Partition, global_indices, inverse_permutation


class Space:
    """Nodes on the boundary are left out of every matrix; the others are the unknowns."""

    def __init__(self, partition: Partition, degree: int) -> None:
        self.partition, self.degree, self.comm = partition, degree, partition.comm
        element = lagrange(partition.cell_type, degree)
        self.V = dolfinx.fem.functionspace(partition.mesh, element)
        self.reference_nodes: np.ndarray = element.basix_element.points
        self.cell_dofs: np.ndarray = self.V.dofmap.list
        self.dof_numbers = global_indices(self.V.dofmap.index_map)
        self.n_owned: int = self.V.dofmap.index_map.size_local

        topology, dim = partition.mesh.topology, partition.dim
        topology.create_connectivity(dim - 1, dim)
        boundary = dolfinx.mesh.exterior_facet_indices(topology)
        interior = np.ones(len(self.dof_numbers), dtype=bool)
        interior[dolfinx.fem.locate_dofs_topological(self.V, dim - 1, boundary)] = False
        self.interior = np.flatnonzero(interior[: self.n_owned])
        """The owned nodes that are unknowns."""
        everywhere = concatenate(self.comm, interior[: self.n_owned])
        self.size = int(everywhere.sum())
        """dim V_h"""
        numbers = np.where(everywhere, np.cumsum(everywhere) - 1, -1)
        self.unknown = numbers[self.dof_numbers].astype(PETSc.IntType)
        """The matrix row of each local node, or −1 on the boundary."""

    @property
    def layout(self) -> tuple[int, int]:
        return len(self.interior), self.size

    def function(self, unknowns: np.ndarray) -> dolfinx.fem.Function:
        function = dolfinx.fem.Function(self.V)
        function.x.array[self.interior] = unknowns
        function.x.scatter_forward()
        return function

    def gather(self, function: dolfinx.fem.Function) -> np.ndarray:
        """Values at the nodes of `whole`."""
        return concatenate(self.comm, function.x.array[: self.n_owned])[self._nodes[1]]

    @cached_property
    def _nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates of all nodes, and the order that sorts them, vertices first."""
        cell_type, corners = self.partition.cell_type, self.partition.corners
        n_corners = corners.shape[1]
        x = np.empty((len(self.dof_numbers), self.partition.dim))
        x[self.cell_dofs[:, :n_corners]] = corners
        others = self.cell_dofs[:, n_corners:]
        x[others] = corner_weights(cell_type, self.reference_nodes[n_corners:]) @ corners
        x = concatenate(self.comm, x[: self.n_owned])
        order = np.argsort(sweep_key(x))
        if self.degree > 1:
            is_other = np.zeros(len(self.dof_numbers), dtype=bool)
            is_other[others] = True
            is_other = concatenate(self.comm, is_other[: self.n_owned])
            order = order[np.argsort(is_other[order], kind="stable")]
        return x, order

    @cached_property
    def whole(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes (node, dim) and the cells (cell, local node) of the whole mesh."""
        x, order = self._nodes
        numbers = inverse_permutation(order)[self.dof_numbers]
        return x[order], self.partition.gather(numbers[self.cell_dofs])

    @property
    def whole_mesh(self) -> Mesh:
        x, cells = self.whole
        cell_type = self.partition.cell_type
        n_corners = len(reference_corners(cell_type))
        return Mesh(cell_type, x[: self.partition.n_vertices], cells[:, :n_corners])
