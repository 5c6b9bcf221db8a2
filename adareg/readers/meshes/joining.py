"""Gives the points of all pieces one numbering, in which those that coincide are one."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from adareg.errors import Unusable
from adareg.readers.meshes.pieces import Block, Piece
from adareg.readers.meshes.steps import series

SAME_POINT = 1e-6
"""Points agree within this share of the largest coordinate, as in single precision."""


def _welded(x: np.ndarray, part: np.ndarray, precision: float) -> np.ndarray:
    """A node number for each point, shared by points of different parts that coincide."""
    from scipy.spatial import KDTree  # slow to import

    finite = np.nan_to_num(x, posinf=0, neginf=0)
    pairs = KDTree(finite).query_pairs(precision * np.abs(finite).max(), output_type="ndarray").T
    pairs = pairs[:, part[pairs[0]] != part[pairs[1]]]
    graph = coo_array((np.ones(pairs.shape[1]), pairs), shape=(len(x),) * 2)
    labels = connected_components(graph, directed=False)[1]
    return np.asarray(np.unique(labels, return_index=True)[1][labels])


def joined(pieces: list[Piece]) -> tuple[np.ndarray, list[np.ndarray]]:
    """All points, and for each piece the numbers of its own among them."""
    scenes = defaultdict(set)
    dim = max((piece.dim for piece in pieces), default=0)
    for piece in (piece for piece in pieces if piece.dim == dim):
        scenes[piece.scene].add(id(piece.points))
    if (meshes := len(set(map(frozenset, scenes.values())))) > 1:
        raise Unusable(f"holds {meshes} different meshes. Save the one that is meant by itself.")
    arrays = {id(piece.points): piece.points for piece in pieces}
    sizes = [len(points) for points in arrays.values()]
    x = np.concatenate([*map(_in_3d, arrays.values())] or [np.empty((0, 3))])
    part = np.arange(len(sizes)).repeat(sizes)
    # Discontinuous functions are written with points of their own for each cell.
    cells = {id(block): block.nodes for piece in pieces for block in piece.blocks}
    if len(x) > 8 and sum(nodes.size for nodes in cells.values()) <= len(x):
        in_cells = [np.bincount(nodes.ravel()).max(initial=0) for nodes in cells.values()]
        part = np.arange(len(x)) if max(in_cells, default=0) == 1 else part
    numbers = np.arange(len(x))
    if part.any():
        numbers = _welded(x.astype(float), part, 3e-7 if x.dtype == np.float32 else 1e-13)
    own = dict(zip(arrays, np.split(numbers, np.cumsum(sizes)), strict=False))
    return x.astype(float), [own[id(piece.points)] for piece in pieces]


def _in_3d(points: np.ndarray) -> np.ndarray:
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])


def without_repeats(pieces: list[Piece]) -> list[Piece]:
    """The steps of a series repeat their cells, and what changes with time is no tag."""
    kept = {}
    for dim in sorted({piece.dim for piece in pieces}, reverse=True):
        alike = [piece for piece in pieces if piece.dim == dim]
        lasting = {name for name, steps in series(alike).items() if len(steps) == 1}
        for piece in alike:
            arrays = [array for array in piece.arrays if array.name in lasting]
            key = id(piece.blocks), *(array.name for array in arrays)
            kept[key] = replace(piece, arrays=arrays)
    return list(kept.values())


def renumbered(pieces: list[Piece], numbers: list[np.ndarray]) -> list[Block]:
    return [
        replace(block, nodes=own[block.nodes], piece=piece)
        for piece, own in zip(pieces, numbers, strict=True)
        for block in piece.blocks
        if len(block.rows)
    ]


def nearest(x: np.ndarray, points: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The numbers of another file's points among the used x, or len(x) for none."""
    from scipy.spatial import KDTree  # slow to import

    points = _in_3d(points)
    reach = SAME_POINT * np.abs(x[used]).max()
    if points.shape == x.shape and np.allclose(points, x, 0, reach):
        return np.arange(len(x))  # which also tells the two sides of a slit apart
    found = KDTree(x[used]).query(np.nan_to_num(points), distance_upper_bound=reach)[1]
    return np.append(used, len(x))[found]
