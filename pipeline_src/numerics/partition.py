"""A mesh spread over the ranks.

The loop works on whole-mesh arrays, which every rank holds in an order that depends on the
geometry alone. So a run does not depend on the number of ranks, or on having been resumed.
"""

from functools import cached_property

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np

from pipeline_src.mesh.cells import Mesh, sweep_key, volumes
from pipeline_src.numerics.balancing import balancing_partitioner
from pipeline_src.numerics.parallel import concatenate


def inverse_permutation(order: np.ndarray) -> np.ndarray:
    inverse = np.empty(len(order), dtype=np.int32)
    inverse[order] = np.arange(len(order), dtype=np.int32)
    return inverse


def global_indices(index_map: dolfinx.common.IndexMap) -> np.ndarray:
    """Of the owned entries, then the ghosts."""
    return np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])


class Partition:
    def __init__(self, mesh: dolfinx.mesh.Mesh, comm: MPI.Intracomm) -> None:
        self.mesh, self.comm = mesh, comm
        self.cell_type: str = mesh.topology.cell_type.name
        self.dim: int = mesh.topology.dim
        self.n_owned: int = mesh.topology.index_map(self.dim).size_local
        self.n_vertices: int = mesh.topology.index_map(0).size_global
        self.corners = mesh.geometry.x[:, : self.dim][mesh.geometry.dofmaps[0]]
        """(local cell, corner, dim), ghosts included."""
        centres = sweep_key(np.einsum("tcd->td", self.corners[: self.n_owned]))
        self._order = np.argsort(concatenate(comm, centres))
        cells = global_indices(mesh.topology.index_map(self.dim))
        self.cell_numbers = inverse_permutation(self._order)[cells]
        """The place of each local cell in a whole-mesh array."""

    @classmethod
    def of(cls, mesh: Mesh, comm: MPI.Intracomm, weights: np.ndarray | None = None) -> "Partition":
        """Gives every rank an equal share of the cells, or of their `weights`."""
        cells, x = (np.array_split(array, comm.size)[comm.rank] for array in (mesh.cells, mesh.x))
        partitioner = balancing_partitioner(mesh, comm.size, weights) if comm.size > 1 else None
        element = basix.ufl.element("Lagrange", mesh.cell_type, 1, shape=(mesh.dim,))
        return cls(dolfinx.mesh.create_mesh(comm, cells, element, x, partitioner), comm)

    def gather(self, local: np.ndarray) -> np.ndarray:
        """The whole-mesh array of values given by local cell."""
        return concatenate(self.comm, local[: self.n_owned]).take(self._order, axis=0)

    def from_input_order(self, values: np.ndarray) -> np.ndarray:
        """The whole-mesh array of values given for the cells that `of` was called with."""
        return self.gather(values[self.mesh.topology.original_cell_index])

    @cached_property
    def local_volumes(self) -> np.ndarray:
        return volumes(self.cell_type, self.corners)

    def imbalance(self, weights: np.ndarray) -> float:
        """The largest rank's share of the cells' weights, over an even share."""
        own = weights[self.cell_numbers[: self.n_owned]].sum()
        return float(self.comm.allreduce(own, MPI.MAX) * self.comm.size / weights.sum())
