"""Mesh refinement, and the relation between a mesh and its parent."""

from dataclasses import dataclass

import dolfinx
import numpy as np

from pipeline_src.mesh.cells import Mesh, corner_weights, is_simplex
from pipeline_src.numerics.balancing import graph_partitioner
from pipeline_src.numerics.forms import lagrange
from pipeline_src.numerics.parallel import concatenate
from pipeline_src.numerics.partition import Partition

MAX_IMBALANCE = 1.1
# DOLFINx bisects longest edges and settles ties by vertex number. Seen through this slight
# distortion no two edges of a cell tie, so the result does not depend on the numbering.
DISTORTION = np.eye(3) + 1e-7 * np.sqrt([[2, 3, 5], [7, 11, 13], [17, 19, 23]])


@dataclass(frozen=True)
class Refinement:
    partition: Partition
    parent: np.ndarray
    """The parent of each cell, as a whole-mesh array."""
    vertex_parent: np.ndarray
    """For each local geometry node, a coarse cell that it lies in."""
    vertex_weights: np.ndarray
    """The node as a combination of that cell's corners."""


def cell_containing(cell_nodes: np.ndarray, n_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """For each node, one cell that has it, and its place in that cell."""
    entry = np.empty(n_nodes, dtype=np.int64)
    entry[cell_nodes.ravel()] = np.arange(cell_nodes.size)
    return np.divmod(entry, cell_nodes.shape[1])


def _split(coarse: Partition, marked: np.ndarray) -> tuple[dolfinx.mesh.Mesh, np.ndarray]:
    """The fine mesh, and the parent of each of its local cells."""
    mesh, dim = coarse.mesh, coarse.dim
    if is_simplex(coarse.cell_type):
        mesh.topology.create_connectivity(dim, 1)
        cells = np.flatnonzero(marked[coarse.cell_numbers]).astype(np.int32)
        edges = dolfinx.mesh.compute_incident_entities(mesh.topology, cells, dim, 1)
        x = mesh.geometry.x[:, :dim]
        exact = x.copy()
        x[:] = exact @ DISTORTION[:dim, :dim]
        # The default partitioner keeps children in place and adds ghosts. One rank needs neither.
        options = {} if coarse.comm.size > 1 else {"partitioner": None}
        fine, parent, _ = dolfinx.mesh.refine(mesh, edges, **options)
        x[:] = exact
        fine.geometry.x[:, :dim] @= np.linalg.inv(DISTORTION[:dim, :dim])
    else:
        for entity_dim in range(1, dim):
            mesh.topology.create_entities(entity_dim)
        fine = dolfinx.mesh.uniform_refine(
            mesh, graph_partitioner() if coarse.comm.size > 1 else None
        )
        parent = np.arange(coarse.n_owned).repeat(2**dim)
    # The parents are listed in the order that the children had before DOLFINx renumbered them.
    parent = concatenate(coarse.comm, coarse.cell_numbers[parent])
    return fine, parent[fine.topology.original_cell_index]


def refine(coarse: Partition, whole: Mesh, marked: np.ndarray) -> Refinement:
    """Split all edges of the marked cells of `whole`; quadrilaterals and hexahedra all split."""
    expected_children = np.where(marked, 2**whole.dim, 1)
    if coarse.imbalance(expected_children) > MAX_IMBALANCE:
        # Children stay with their parent, so this is the cheap moment to even out the load.
        coarse = Partition.of(whole, coarse.comm, expected_children)
    fine, parent = _split(coarse, marked)

    # Every fine vertex is a corner of its parent, or the middle of an edge, a face or the cell.
    x = fine.geometry.x[:, : whole.dim]
    vertex_parent = parent[cell_containing(fine.geometry.dofmaps[0], len(x))[0]]
    weights = corner_weights(whole.cell_type, lagrange(whole.cell_type, 2).basix_element.points)
    corners = whole.x[whole.cells[vertex_parent]]
    candidates = np.tensordot(corners, weights, (1, 1))
    nearest = ((candidates - x[:, :, None]) ** 2).sum(axis=1).argmin(axis=1)
    x[:] = candidates[np.arange(len(x)), :, nearest]  # exact, free of the distortion's rounding

    partition = Partition(fine, coarse.comm)
    return Refinement(partition, partition.gather(parent), vertex_parent, weights[nearest])
