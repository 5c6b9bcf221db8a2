"""The mesh of the children, each on the rank of its parent.

DOLFINx's refinement would partition and order the cells as if they were new, which takes a quarter
of a run.
"""

from mpi4py import MPI
from dolfinx.common import IndexMap
import numpy as np

from pipeline_src.fem.mesh import DistributedMesh, index_map, mesh_in_place, with_ghosts
from pipeline_src.fem.reference import lagrange
from pipeline_src.fem.refinement.bisection import patterns
from pipeline_src.geometry import cells
from pipeline_src.geometry.cells import Mesh, corner_weights, facet_corners, sweep_key
from pipeline_src.parallel.exchange import Lookup, block_starts, inverse


def _vertex_numbers(
    coarse: DistributedMesh, chosen: list[np.ndarray], node_keys: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The new global vertex at each node of each local cell, and the first vertex of each rank.

    A vertex belongs to the rank that owns the corner, edge, face or cell that it is the middle of.
    """
    of_cells, maps = zip(*map(coarse.entities, range(len(chosen))), strict=True)
    offsets = np.cumsum([0, *map(len, chosen)])
    entities = np.hstack([own + offset for own, offset in zip(of_cells, offsets, strict=False)])
    keys = np.empty(offsets[-1])
    numbers = np.empty(offsets[-1], dtype=np.int64)
    keys[entities] = node_keys
    blocks = [slice(a, a + found.size_local) for a, found in zip(offsets, maps, strict=False)]
    owned = np.r_[*blocks]
    owned = owned[np.concatenate(chosen)[owned]]
    starts = block_starts(coarse.comm, len(owned))
    numbers[owned] = starts[coarse.comm.rank] + inverse(np.argsort(keys[owned]))
    known = [with_ghosts(found, numbers[block]) for found, block in zip(maps, blocks, strict=True)]
    return np.concatenate(known).take(entities), starts


def _children(tables: list[np.ndarray], pattern: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parent of each child, and (corner, child) its corners as nodes of that parent."""
    sizes = np.array([len(table) for table in tables])
    parent = np.arange(len(pattern), dtype=np.int32).repeat(sizes[pattern])
    rows = np.arange(len(parent)) + (sizes.cumsum()[pattern] - sizes[pattern].cumsum())[parent]
    return parent, np.vstack(tables).T.astype(np.int8).take(rows, axis=1)


def _local_cells(
    coarse: DistributedMesh, parent: np.ndarray, vertices: np.ndarray, keys: np.ndarray
) -> tuple[np.ndarray, IndexMap]:
    """The owned children in order of position, which suits ILU, then those to keep as ghosts."""
    comm = coarse.comm
    n_owned = int(np.searchsorted(parent, coarse.n_owned))
    order = np.argsort(keys[:n_owned])
    starts = block_starts(comm, n_owned)
    touching = np.isin(vertices[:, n_owned:], vertices[:, :n_owned]).sum(axis=0)
    ghosts = n_owned + np.flatnonzero(touching >= facet_corners(coarse.cell_type).shape[1])

    # Siblings are listed alike on every rank, so the eldest's number tells those of the others.
    eldest = np.flatnonzero(np.diff(parent, prepend=-1))
    shift = with_ghosts(coarse.cell_map, starts[comm.rank] + eldest[: coarse.n_owned]) - eldest
    numbers = starts[comm.rank] + inverse(order)
    ghost_numbers = Lookup(comm, n_owned, ghosts + shift[parent[ghosts]])(numbers)
    return np.r_[order, ghosts], index_map(comm, starts, ghost_numbers)


def _local_vertices(
    comm: MPI.Comm, starts: np.ndarray, vertices: np.ndarray
) -> tuple[np.ndarray, IndexMap]:
    first, end = starts[comm.rank : comm.rank + 2]
    is_ghost = (vertices < first) | (vertices >= end)
    local = vertices - first
    ghosts, found = np.unique(vertices[is_ghost], return_inverse=True)
    local[is_ghost] = end - first + found
    return local, index_map(comm, starts, ghosts)


def split(
    coarse: DistributedMesh, marked: np.ndarray, metric: np.ndarray | None
) -> tuple[DistributedMesh, np.ndarray, np.ndarray, np.ndarray]:
    """The fine mesh, and each local cell's parent.

    Then for each local vertex, a coarse cell that it lies in, and the weights of its corners there.
    """
    cell_type = coarse.cell_type
    corners = coarse.corners_of(slice(None))
    node_weights = corner_weights(cell_type, lagrange(cell_type, 2).basix_element.points)
    tables, pattern, chosen = patterns(coarse, marked, metric)
    node_keys = sweep_key(corners) @ node_weights.T
    numbers, starts = _vertex_numbers(coarse, chosen, node_keys)
    parent, nodes = _children(tables, pattern)
    places = parent.astype(np.int64) * len(node_weights) + nodes

    keys = node_keys.take(places).sum(axis=0)
    kept, cell_map = _local_cells(coarse, parent, numbers.take(places), keys)
    places = places.take(kept, axis=1)
    vertices, vertex_map = _local_vertices(coarse.comm, starts, numbers.take(places))

    child, corner = cells.cell_containing(vertices.T, vertex_map.size_local + vertex_map.num_ghosts)
    within, node = np.divmod(places[corner, child], len(node_weights))
    weights = node_weights.take(node, axis=0)
    x = np.einsum("vc,vcd->vd", weights, corners.take(within, axis=0))
    mesh = mesh_in_place(Mesh(cell_type, x, vertices.T), vertex_map, cell_map)
    return DistributedMesh(mesh, coarse.comm), parent[kept], within, weights
