"""Plaza and Carey's refinement: which edges are halved, and into which children that cuts a cell.

A child is given by the nodes of its parent's element of degree 2: its corners, then its edges.
"""

from functools import cache
from itertools import combinations

import basix
import numpy as np
from dolfinx import la

from pipeline_src.fem.mesh import DistributedMesh, lagrange, with_ghosts
from pipeline_src.geometry.cells import DIMENSIONS, is_simplex, subdivide

# Seen through this slight distortion no two edges of a cell tie for the longest, so the result
# does not depend on the numbering.
DISTORTION = np.eye(3) + 1e-7 * np.sqrt([[2, 3, 5], [7, 11, 13], [17, 19, 23]])
REGULAR = -1
"""The pattern with children that are all like their parent."""
BASE = 8
"""Any other pattern has a digit for each edge to halve, from the longest: its number plus one."""


def _edge_ends(cell_type: str) -> list[list[int]]:
    return list(basix.topology(basix.CellType[cell_type])[1])


@cache
def children_of(cell_type: str, pattern: int) -> np.ndarray:
    """(child, corner)"""
    if pattern == REGULAR:
        nodes = lagrange(cell_type, 2).basix_element.points
        return np.abs(subdivide(cell_type, 2)[:, :, None] - nodes).sum(axis=3).argmin(axis=2)
    n_corners = DIMENSIONS[cell_type] + 1
    children = np.arange(n_corners)[None]
    while pattern:
        pattern, digit = divmod(pattern, BASE)
        ends = _edge_ends(cell_type)[digit - 1]
        middle = n_corners + digit - 1
        is_cut = np.isin(children, ends).sum(axis=1) == 2
        halves = [np.where(children[is_cut] == end, middle, children[is_cut]) for end in ends]
        children = np.vstack([children[~is_cut], *halves])
    return children


def _edge_lengths(mesh: DistributedMesh) -> np.ndarray:
    """Their squares, as the owner of each has it."""
    dim = mesh.dim
    geometry = mesh.dolfinx.geometry
    edges, edge_map = mesh.entities(1)
    lengths = np.empty(edge_map.size_local + edge_map.num_ghosts)
    x = np.ascontiguousarray(geometry.x[:, :dim].T)
    corners = geometry.dofmaps[0].T
    for edge, (a, b) in zip(edges.T, _edge_ends(mesh.cell_type), strict=True):
        chords = DISTORTION[:dim, :dim].T @ (x.take(corners[a], 1) - x.take(corners[b], 1))
        lengths[edge] = (chords**2).sum(axis=0)
    return with_ghosts(edge_map, lengths[: edge_map.size_local])


def _closure(mesh: DistributedMesh, marked: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The edges of the marked cells, and the longest of any triangle that has one of those."""
    edges, edge_map = mesh.entities(1)
    ends = np.array(_edge_ends(mesh.cell_type))
    sides = [np.isin(ends, face).all(axis=1) for face in combinations(range(mesh.dim + 1), 3)]
    faces = np.vstack([np.empty((0, 3), edges.dtype), *(edges[:, side] for side in sides)])
    longest = np.take_along_axis(faces, lengths[faces].argmax(axis=1)[:, None], 1)[:, 0]
    halved = la.vector(edge_map)
    added = edges[: mesh.n_owned][marked]
    while mesh.all_ranks.sum(added.size):
        halved.array[added] = 1
        halved.scatter_reverse(la.InsertMode.add)
        halved.scatter_forward()
        is_halved = halved.array > 0
        a, b, c = is_halved.take(faces.T)
        added = longest[(a | b | c) & ~is_halved[longest]]
    return np.asarray(halved.array > 0)


def patterns(mesh: DistributedMesh, marked: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The pattern of each local cell, and from dimension 0 up, the entities that get a vertex."""
    maps = [mesh.entities(d)[1] for d in range(2 if is_simplex(mesh.cell_type) else mesh.dim + 1)]
    chosen = [np.ones(entities.size_local + entities.num_ghosts, dtype=bool) for entities in maps]
    edges = mesh.entities(1)[0]
    if not is_simplex(mesh.cell_type):
        return np.full(len(edges), REGULAR), chosen

    lengths = _edge_lengths(mesh)
    chosen[1] = _closure(mesh, marked, lengths)
    lengths = (lengths * chosen[1]).take(edges.T)
    pattern = np.zeros(len(edges), dtype=np.int32)
    for number, length in enumerate(lengths):
        longer = (lengths[:number] >= length).sum(axis=0) + (lengths[number + 1 :] > length).sum(0)
        pattern += (length > 0) * (number + 1) * BASE**longer
    if mesh.dim == 2:  # as DOLFINx does, a triangle that is nearly equilateral keeps its shape
        pattern[2 * lengths.min(axis=0) > lengths.max(axis=0)] = REGULAR
    return pattern, chosen
