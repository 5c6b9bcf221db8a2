"""The pieces of a file as one mesh, in which points that coincide are one."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise, starmap
from math import comb

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from adareg.errors import Unusable
from adareg.geometry.arrays import in_3d
from adareg.readers.meshes.pieces import Block, Parts, Piece, series

SAME_POINT = 1e-6
"""Points agree within this share of the largest coordinate, as in single precision."""
SAME_IN_PATCHES = 1e-3
"""The points of two patches agree within this share of the shortest edge."""


def _welded(x: np.ndarray, part: np.ndarray, precision: float) -> np.ndarray:
    """A node number for each point, shared by points of different parts that coincide."""
    from scipy.spatial import KDTree  # slow to import

    finite = np.nan_to_num(x, posinf=0, neginf=0)
    pairs = KDTree(finite).query_pairs(precision * np.abs(finite).max(), output_type="ndarray").T
    pairs = pairs[:, part[pairs[0]] != part[pairs[1]]]
    graph = coo_array((np.ones(pairs.shape[1]), pairs), shape=(len(x),) * 2)
    labels = connected_components(graph, directed=False)[1]
    return np.asarray(np.unique(labels, return_index=True)[1][labels])


def _patches(cells: list[np.ndarray], n_points: int, dim: int) -> np.ndarray | None:
    """The patch of each point, if the mesh is written as its elements, each with points of its own.

    Discontinuous output has one cell in a patch, and subdivided output the points of a lattice.
    """
    ends = np.hstack([[nodes[:, :1].repeat(nodes.shape[1]), nodes.ravel()] for nodes in cells])
    graph = coo_array((np.ones(ends.shape[1], bool), ends), shape=(n_points,) * 2)
    labels = connected_components(graph, directed=False)[1]
    patches = np.unique(labels[ends[0]])
    corners = {nodes.shape[1] for nodes in cells}
    lattices = [comb(k + dim, dim) for k in range(1, 65) if dim + 1 in corners]
    if len(patches) > 2 and 2**dim in corners:  # two are more likely bodies
        lattices += [k**dim for k in range(2, 66)]
    sizes = np.bincount(labels)[patches]
    is_tiled = len(np.unique(sizes)) <= len(cells) and np.isin(sizes, lattices).all()
    is_by_cell = len(patches) == sum(map(len, cells))
    return labels if len(patches) > 1 and (is_tiled or is_by_cell) else None


def joined(pieces: list[Piece]) -> tuple[np.ndarray, list[np.ndarray]]:
    """All points, and for each piece the numbers of its own among them."""
    scenes = defaultdict(set)
    dim = max((piece.dim for piece in pieces), default=0)
    for piece in pieces:
        if piece.dim == dim:
            scenes[piece.scene].add(id(piece.points))
    if (meshes := len(set(map(frozenset, scenes.values())))) > 1:
        raise Unusable(f"holds {meshes} different meshes. Save the one that is meant by itself.")
    arrays = {id(piece.points): piece.points for piece in pieces}
    sizes = [len(points) for points in arrays.values()]
    x = np.concatenate([*map(in_3d, arrays.values())] or [np.empty((0, 3))])
    part = np.arange(len(sizes)).repeat(sizes)
    precision = 3e-7 if x.dtype == np.float32 else 1e-13
    starts = dict(zip(arrays, np.cumsum([0, *sizes]), strict=False))
    blocks = {id(b): (b, starts[id(p.points)]) for p in pieces for b in p.blocks if b.dim == dim}
    cells = [block.nodes + start for block, start in blocks.values() if block.nodes.shape[1] > 1]
    if len(x) > 8 and cells and (patches := _patches(cells, len(x), dim)) is not None:
        part = patches
        # Each patch works its points out anew, and a file of text then rounds them.
        edges = np.concatenate([np.linalg.norm(x[c[:, 0]] - x[c[:, 1]], axis=1) for c in cells])
        precision = np.nanmax([precision, SAME_IN_PATCHES * edges.min() / np.abs(x).max()])
    numbers = _welded(x.astype(float), part, precision) if part.any() else np.arange(len(x))
    own = dict(zip(arrays, np.split(numbers, np.cumsum(sizes)), strict=False))
    return x.astype(float), [own[id(piece.points)] for piece in pieces]


def _lasts(steps: list[Parts]) -> bool:
    """True for an array with one step, or for one on the cells that is the same at every step."""
    if len(steps) == 1 or any(array.at != "cells" for _, array in steps[0]):
        return len(steps) == 1
    values = (np.concatenate([array.load().ravel() for _, array in parts]) for parts in steps)
    with suppress(Unusable):  # only a tag has to be read
        return all(starmap(np.array_equal, pairwise(values)))
    return False


def without_repeats(pieces: list[Piece]) -> list[Piece]:
    """The steps of a series repeat their cells, and what changes with time is no tag."""
    kept = {}
    for dim in sorted({piece.dim for piece in pieces}, reverse=True):
        alike = [piece for piece in pieces if piece.dim == dim]
        lasting = {name for name, steps in series(alike).items() if _lasts(list(steps.values()))}
        for piece in alike:
            arrays = [array for array in piece.arrays if array.name in lasting]
            key = id(piece.blocks), *(array.name for array in arrays)
            kept[key] = replace(piece, arrays=arrays)
    return list(kept.values())


def renumbered(pieces: list[Piece], numbers: list[np.ndarray]) -> list[Block]:
    """The blocks of all pieces, with these numbers for each piece's points."""
    return [
        replace(block, nodes=own[block.nodes], piece=piece)
        for piece, own in zip(pieces, numbers, strict=True)
        for block in piece.blocks
        if len(block.rows)
    ]


def nearest(x: np.ndarray, points: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The numbers of another file's points among the used x, or len(x) for none."""
    from scipy.spatial import KDTree  # slow to import

    points = in_3d(points)
    reach = SAME_POINT * np.abs(x[used]).max()
    if points.shape == x.shape and np.allclose(points, x, 0, reach):
        return np.arange(len(x))  # which also tells the two sides of a slit apart
    found = KDTree(x[used]).query(np.nan_to_num(points), distance_upper_bound=reach)[1]
    return np.append(used, len(x))[found]
