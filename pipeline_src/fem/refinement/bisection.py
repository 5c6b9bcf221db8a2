"""Plaza and Carey's refinement: which edges are halved, and into which children that cuts a cell.

A child is given by the nodes of its parent's element of degree 2: its corners, then its edges.
"""

from functools import cache
from itertools import combinations

import basix
from dolfinx import la
import numpy as np

from pipeline_src.fem.mesh import DistributedMesh, with_ghosts
from pipeline_src.fem.reference import lagrange
from pipeline_src.geometry.cells import DIMENSIONS, is_simplex, nearest_nodes, subdivide

# Seen through this slight distortion no two edges of a cell tie for the longest, so the result
# does not depend on the numbering.
DISTORTION = np.eye(3) + 1e-7 * np.sqrt([[2, 3, 5], [7, 11, 13], [17, 19, 23]])
SHORT = 0.3
"""An edge below this share of its cell's longest is short. No regular cell has one."""
REGULAR = 0
UNCUT = 1
"""The first two patterns: children that are all like their parent, and the cell itself."""


def _edge_ends(cell_type: str) -> list[list[int]]:
    return list(basix.topology(basix.CellType[cell_type])[1])


@cache
def _regular_children(cell_type: str) -> np.ndarray:
    nodes = lagrange(cell_type, 2).basix_element.points
    return nearest_nodes(subdivide(cell_type, 2), nodes)


@cache
def _bisected_children(cell_type: str, halved: tuple[int, ...]) -> np.ndarray:
    """The children (child, corner) of a simplex whose edges are halved in this order."""
    n_corners = DIMENSIONS[cell_type] + 1
    children = np.arange(n_corners)[None]
    for edge in halved:
        ends = _edge_ends(cell_type)[edge]
        middle = n_corners + edge
        is_cut = np.isin(children, ends).sum(axis=1) == 2
        halves = [np.where(children[is_cut] == end, middle, children[is_cut]) for end in ends]
        children = np.vstack([children[~is_cut], *halves])
    return children


def _edge_lengths(mesh: DistributedMesh, metric: np.ndarray | None) -> np.ndarray:
    """Their squares, as the owner of each has it. In a metric, they are means over the cells."""
    dim = mesh.dim
    edges, edge_map = mesh.entities(1)
    x = np.ascontiguousarray(mesh.dolfinx.geometry.x[:, :dim].T)
    corners = mesh.dolfinx.geometry.dofmaps[0].T
    chords = (
        DISTORTION[:dim, :dim].T @ (x.take(corners[a], 1) - x.take(corners[b], 1))
        for a, b in _edge_ends(mesh.cell_type)
    )
    if metric is None:
        lengths = np.empty(edge_map.size_local + edge_map.num_ghosts)
        for edge, chord in zip(edges.T, chords, strict=True):
            lengths[edge] = (chord**2).sum(axis=0)
        return with_ghosts(edge_map, lengths[: edge_map.size_local])
    total, count = la.vector(edge_map), la.vector(edge_map)
    for edge, chord in zip(edges[: mesh.n_owned].T, chords, strict=True):
        own = chord[:, : mesh.n_owned]
        np.add.at(total.array, edge, np.einsum("ic,cij,jc->c", own, metric, own))
        np.add.at(count.array, edge, 1)
    for vector in (total, count):
        vector.scatter_reverse(la.InsertMode.add)
        vector.scatter_forward()
    return np.asarray(total.array / count.array)


def _are_short(squares: np.ndarray) -> np.ndarray:
    """From the squared lengths (cell, edge)."""
    return np.asarray(squares < SHORT**2 * squares.max(axis=1, keepdims=True))


def _closure(mesh: DistributedMesh, added: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """True for these edges, and for the longest of any triangle that has one of those."""
    edges, edge_map = mesh.entities(1)
    ends = np.array(_edge_ends(mesh.cell_type))
    sides = [np.isin(ends, face).all(axis=1) for face in combinations(range(mesh.dim + 1), 3)]
    faces = np.vstack([np.empty((0, 3), edges.dtype), *(edges[:, side] for side in sides)])
    longest = np.take_along_axis(faces, lengths[faces].argmax(axis=1)[:, None], 1)[:, 0]
    halved = la.vector(edge_map)
    while mesh.all_ranks.sum(added.size):
        halved.array[added] = 1
        halved.scatter_reverse(la.InsertMode.add)
        halved.scatter_forward()
        is_halved = halved.array > 0
        a, b, c = is_halved.take(faces.T)
        added = longest[(a | b | c) & ~is_halved[longest]]
    return np.asarray(halved.array > 0)


def _distinct_orders(lengths: np.ndarray) -> tuple[list[tuple[int, ...]], np.ndarray]:
    """The orders in which cells halve their edges, longest first, and the order of each cell."""
    n_edges = len(lengths)
    edges = np.argsort(-lengths, axis=0, kind="stable")
    edges[np.take_along_axis(lengths, edges, axis=0) == 0] = n_edges
    keys = np.ravel_multi_index(tuple(edges), [n_edges + 1] * n_edges)
    _, examples, which = np.unique(keys, return_index=True, return_inverse=True)
    return [tuple(order[order < n_edges].tolist()) for order in edges.T[examples]], which


def patterns(
    mesh: DistributedMesh, marked: np.ndarray, metric: np.ndarray | None
) -> tuple[list[np.ndarray], np.ndarray, list[np.ndarray]]:
    """How to cut each local cell.

    Returns the patterns as tables (child, corner), the number of each cell's pattern, and for each
    dimension from 0 up, which entities get a vertex.
    """
    cell_type = mesh.cell_type
    maps = [mesh.entities(d)[1] for d in range(2 if is_simplex(cell_type) else mesh.dim + 1)]
    chosen = [np.ones(entities.size_local + entities.num_ghosts, dtype=bool) for entities in maps]
    edges = mesh.entities(1)[0]
    tables = [_regular_children(cell_type)]
    if not is_simplex(cell_type):
        return tables, np.full(len(edges), REGULAR), chosen

    lengths = _edge_lengths(mesh, metric)
    halved = edges[: mesh.n_owned][marked]
    if metric is not None:
        # An edge that is short in space too may be so for a reason, as across a thin plate.
        in_space = _edge_lengths(mesh, None)
        halved = halved[~_are_short(lengths[halved]) | _are_short(in_space[halved])]
    chosen[1] = _closure(mesh, halved, lengths)
    lengths = (lengths * chosen[1]).take(edges.T)  # 0 for an edge that stays whole
    pattern = np.full(len(edges), UNCUT)
    if mesh.dim == 2:  # as DOLFINx does, a triangle that is nearly equilateral keeps its shape
        pattern[2 * lengths.min(axis=0) > lengths.max(axis=0)] = REGULAR
    bisected = np.flatnonzero(lengths.any(axis=0) & (pattern != REGULAR))
    orders, order = _distinct_orders(lengths[:, bisected])
    pattern[bisected] = UNCUT + 1 + order
    tables += [_bisected_children(cell_type, halved) for halved in [(), *orders]]
    return tables, pattern, chosen
