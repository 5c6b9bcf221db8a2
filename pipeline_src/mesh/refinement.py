"""Mesh refinement, and the relation between a mesh and its parent."""

from dataclasses import dataclass

import dolfinx
import numpy as np
from dolfinx import fem

from pipeline_src.mesh.cells import corner_weights, is_simplex, reference_points
from pipeline_src.mesh.parallel.balancing import graph_partitioner
from pipeline_src.mesh.parallel.exchange import Lookup
from pipeline_src.mesh.partition import Partition, global_indices, lagrange, with_ghosts
from pipeline_src.mesh.space import Space

MAX_IMBALANCE = 1.1
BATCH = 2**13
# DOLFINx bisects longest edges and settles ties by vertex number. Seen through this slight
# distortion no two edges of a cell tie, so the result does not depend on the numbering.
DISTORTION = np.eye(3) + 1e-7 * np.sqrt([[2, 3, 5], [7, 11, 13], [17, 19, 23]])


@dataclass(frozen=True)
class Refinement:
    fine: Partition
    parent: np.ndarray
    """The global number of the parent of each local cell, ghosts included."""
    inherit: Lookup
    """Takes an array by coarse cell, and gives each fine cell its parent's value."""
    at_vertices: Lookup
    """The same for each local geometry node, and a coarse cell that it lies in."""
    vertex_weights: np.ndarray
    """The node as a combination of that cell's corners."""

    def prolonged(self, coarse: Space, fine: Space, *functions: fem.Function) -> list[fem.Function]:
        """The same functions, on the fine mesh."""
        cells = coarse.partition
        if fine.degree == 1:
            lookup, rows = self.at_vertices, fine.geometry_nodes
            weights = self.vertex_weights[rows]
        else:
            containing = cell_containing(fine.cell_dofs, fine.n_local)[0][: fine.n_owned]
            lookup, rows = (
                Lookup(cells.comm, cells.n_owned, self.parent[containing]),
                np.arange(fine.n_owned),
            )
            weights = fine.basis(
                reference_points(cells.cell_type, lookup(cells.corners), fine.nodes)
            )
        by_cell = map(coarse.on_cells, functions)
        return [fine.function(np.einsum("nk,nk->n", lookup(v)[rows], weights)) for v in by_cell]


def cell_containing(cell_nodes: np.ndarray, n_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """For each node, one cell that has it, and its place in that cell."""
    entry = np.empty(n_nodes, dtype=np.int64)
    entry[cell_nodes.ravel()] = np.arange(cell_nodes.size)
    return np.divmod(entry, cell_nodes.shape[1])


def _split(coarse: Partition, marked: np.ndarray) -> tuple[dolfinx.mesh.Mesh, np.ndarray]:
    """The fine mesh, and the global number of the parent of each of its local cells."""
    mesh, dim = coarse.mesh, coarse.dim
    if is_simplex(coarse.cell_type):
        mesh.topology.create_connectivity(dim, 1)
        cells = np.flatnonzero(with_ghosts(coarse.cell_map, marked)).astype(np.int32)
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
    parent = global_indices(coarse.cell_map)[parent]
    return fine, Lookup(coarse.comm, len(parent), fine.topology.original_cell_index)(parent)


def refine(coarse: Partition, marked: np.ndarray) -> Refinement:
    """Split all edges of the marked cells; quadrilaterals and hexahedra all split."""
    comm, expected_children = coarse.comm, np.where(marked, 2**coarse.dim, 1)
    if coarse.imbalance(expected_children) > MAX_IMBALANCE:
        # Children stay with their parent, so this is the cheap moment to even out the load.
        even = Partition.of(coarse.block, comm, expected_children)
        fine, parent = _split(even, even.from_input(marked))
        before = even.mesh.topology.original_cell_index[: even.n_owned]
        parent = Lookup(comm, even.n_owned, parent)(before)
        del even
    else:
        fine, parent = _split(coarse, marked)

    # Every fine vertex is a corner of its parent, or the middle of an edge, a face or the cell.
    x = fine.geometry.x[:, : coarse.dim]
    at_vertices = Lookup(
        comm, coarse.n_owned, parent[cell_containing(fine.geometry.dofmaps[0], len(x))[0]]
    )
    weights = corner_weights(coarse.cell_type, lagrange(coarse.cell_type, 2).basix_element.points)
    corners, nearest = at_vertices(coarse.corners), np.empty(len(x), dtype=np.int8)
    for start in range(0, len(x), BATCH):
        rows = slice(start, start + BATCH)
        candidates = np.tensordot(corners[rows], weights, (1, 1))
        nearest[rows] = ((candidates - x[rows, :, None]) ** 2).sum(axis=1).argmin(axis=1)
        # Exact, free of the distortion's rounding.
        x[rows] = candidates[np.arange(len(candidates)), :, nearest[rows]]

    partition = Partition(fine, comm)
    inherit = Lookup(comm, coarse.n_owned, parent[: partition.n_owned])
    return Refinement(partition, parent, inherit, at_vertices, weights.astype(np.float32)[nearest])
