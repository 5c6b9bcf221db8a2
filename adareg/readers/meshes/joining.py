"""The pieces of a file as one mesh: points that coincide are one, and cells are of first order."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from itertools import count, pairwise, starmap
from math import comb

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from adareg.errors import Unusable, damaged
from adareg.geometry.arrays import VTK_ORDER, in_3d, point_text
from adareg.readers.meshes.pieces import Block, Parts, Piece, series
from pipeline_src.errors import warn
from pipeline_src.geometry import cells
from pipeline_src.geometry.cells import DIMENSIONS, Mesh, corner_weights, grid_indices, is_simplex

SAME_POINT = 1e-6
"""Points agree within this share of the largest coordinate, as in single precision."""
SAME_IN_PATCHES = 1e-3
"""The points of two patches agree within this share of the shortest edge."""
FLAT = 1e-7
"""The rounding of a file in single precision, relative to its largest coordinate."""
STRAIGHT = 1e-4
"""Nodes farther than this share of a cell's width from its straight sides make it curved."""
BY_CORNERS = {
    ("polyline", 2): "interval",
    ("polygon", 3): "triangle",
    ("polygon", 4): "quadrilateral",
}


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
    for piece in (piece for piece in pieces if piece.dim == dim):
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


def _is_curved(shape: str, corners: np.ndarray, others: np.ndarray) -> bool:
    """True if a node is off the lattice of its straight cell. That needs no table of orderings."""
    for order in count(2):
        lattice = grid_indices(order + 1, DIMENSIONS[shape])
        lattice = lattice[lattice.sum(axis=1) <= order] if is_simplex(shape) else lattice
        if len(lattice) >= corners.shape[1] + others.shape[1]:
            break
    weights = corner_weights(shape, lattice / order)
    for start in range(0, len(corners), step := max(1, 2**16 // len(lattice) // others.shape[1])):
        cells = corners[start : start + step]
        nodes = others[start : start + step]
        gaps = np.abs((weights @ cells)[:, None] - nodes[:, :, None]).max(axis=3).min(axis=2)
        rounding = FLAT * np.abs(cells).max()
        if (gaps.max(axis=1) > STRAIGHT * np.ptp(cells, axis=1).max(axis=1) + rounding).any():
            return True
    return False


def _corners_only(x: np.ndarray, block: Block) -> Block:
    """In Basix order."""
    shape = BY_CORNERS.get((block.shape, block.nodes.shape[1]), block.shape)
    if shape not in DIMENSIONS:
        problem = f"has {len(block.nodes)} {shape} cell(s), which cannot be solved on."
        raise Unusable(f"{problem} Mesh it with one of: {', '.join(DIMENSIONS)}.")
    n_corners = len(cells.reference_corners(shape))
    if block.nodes.shape[1] < n_corners:
        raise damaged(f"it has {shape} cells of {block.nodes.shape[1]} nodes")
    corners = block.nodes[:, VTK_ORDER.get(shape, range(n_corners))]
    others = block.nodes[:, n_corners:]
    if others.size and _is_curved(shape, x[corners], x[others]):
        warn("has curved cells, which are made straight. For a closer fit, mesh it more finely.")
    return replace(block, shape=shape, nodes=corners)


def _as_triangles(x: np.ndarray, block: Block) -> Block:
    """Quadrilaterals cut along the shorter diagonal, or the one that lies inside."""
    if block.shape != "quadrilateral":
        return block
    cuts = block.nodes[:, [[[0, 1, 3], [0, 3, 2]], [[1, 3, 2], [1, 2, 0]]]]
    p = in_3d(x)[cuts]
    normals = np.cross(p[..., 1, :] - p[..., 0, :], p[..., 2, :] - p[..., 0, :])
    inside = (normals[:, :, 0] * normals[:, :, 1]).sum(axis=2) > 0
    lengths = np.linalg.norm(p[:, :, 0, 2] - p[:, :, 0, 0], axis=2) * [1, 1 + 1e-6]
    cut = np.where(inside, lengths, np.inf).argmin(axis=1)
    triangles = cuts[np.arange(len(cuts)), cut].reshape(-1, 3)
    return replace(block, shape="triangle", nodes=triangles, rows=block.rows.repeat(2))


def linear_blocks(x: np.ndarray, blocks: list[Block]) -> list[Block]:
    """The blocks of the highest dimension, all of one shape."""
    if not (dim := max((block.dim for block in blocks if len(block.nodes)), default=0)):
        raise Unusable("has no cells. Generate the mesh before saving it.")
    top = [_corners_only(x, block) for block in blocks if block.dim == dim and len(block.nodes)]
    if len(shapes := sorted({block.shape for block in top})) == 1:
        return top
    if dim == 3:
        raise Unusable(f"is a mixed mesh ({', '.join(shapes)}). Mesh it with one type of cell.")
    return [_as_triangles(x, block) for block in top]


def flattened(mesh: Mesh) -> Mesh:
    """Without the coordinates beyond its dimension, which have to be constant."""
    x = mesh.x
    dim = mesh.dim
    if not np.isfinite(x).all():
        raise Unusable("has coordinates that are not finite. Generate it again.")
    varies = np.ptp(x, axis=0) > FLAT * np.ptp(x, axis=0).max()
    if x.shape[1] >= dim and not varies[dim:].any():
        return Mesh(mesh.cell_type, np.ascontiguousarray(x[:, :dim]), mesh.cells)
    _, spreads, directions = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
    if x.shape[1] < dim or (spreads[dim:] > 10 * FLAT * spreads[0]).any():
        problem = f"they do not lie in one {'line' if dim == 1 else 'plane'}"
        remedy = "Mesh the inside too, and give it a physical group if any has one."
        raise Unusable(f"has only {mesh.cell_type} cells, but {problem}. {remedy}")
    axes = "–".join("xyz"[axis] for axis in np.flatnonzero(varies))
    if dim == 1:
        where = f"the {axes} axis" if len(axes) == 1 else point_text(directions[0].round(6) + 0)
        raise Unusable(f"runs along {where}. Rotate it onto the x axis.")
    normal = point_text(directions[2].round(6) + 0)
    where = f"{axes} plane" if len(axes) == 3 else f"plane normal to {normal}"
    raise Unusable(f"lies in the {where}. Rotate it into the x–y plane.")
