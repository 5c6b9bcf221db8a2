"""A field on a mesh of its own, by point or by cell."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from adareg.errors import Unusable, damaged
from adareg.geometry.arrays import in_3d, point_text
from adareg.geometry.checks import check_cells
from adareg.geometry.search import Locator
from adareg.interpolant import Interpolant
from adareg.readers.data import common
from adareg.readers.data.points import Points, at_points
from adareg.readers.data.support import Support
from adareg.readers.meshes.formats import read_pieces
from adareg.readers.meshes.linear_cells import flattened, linear_blocks
from adareg.readers.meshes.pieces import Array, Block, Parts, Piece, as_labelled, by_label
from pipeline_src.errors import warn
from pipeline_src.geometry.cells import Mesh, sweep_key

# In widths of the nearest cell. Two meshes of one curved domain differ by less than the first.
SMALL_GAP = 0.1
MAX_GAP = 0.5
"""How far outside its nearest cell a point still gets a value, relative to that cell."""
AGREEMENT = 1e-6
"""Values agree within this share of the largest: the rounding of single precision."""


def _scalar(array: Array, component: int | None) -> np.ndarray:
    values = np.asarray(array.load(), dtype=float)
    values = values if array.at == "nodes of cells" else values.reshape(len(values), -1)
    count = values.shape[-1]
    if not count:
        raise damaged(f"`{array.name}` has no values")
    if component is None and count > 1:
        problem = f"`{array.name}` has several components. Save the one that is meant."
        raise Unusable(problem, key="variable")
    if component is not None and not (1 < count <= 3 and component < count):
        problem = f"`{array.name}` has {count} component(s), so it is no vector of this domain."
        raise Unusable(problem, key="variable")
    return values[..., component or 0]


def _at_corners(piece: Piece, array: Array, values: np.ndarray, block: Block) -> np.ndarray:
    """(cell, corner), for a block of first-order cells."""
    if array.at == "points":
        return np.asarray(values[block.nodes])
    if array.at == "cells":
        return np.broadcast_to(values[block.rows, None], block.nodes.shape)
    declared = np.full(values.shape, -1)
    for own in piece.blocks:
        declared[own.rows, : own.nodes.shape[1]] = own.nodes[:, : values.shape[1]]
    places = (declared[block.rows, None] == block.nodes[:, :, None]).argmax(axis=2)
    return np.asarray(values[block.rows[:, None], places])


def _cells(
    piece: Piece, array: Array, component: int | None
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """The shape, the corners (cell, corner, 3) and the values at them, for each block."""
    values = _scalar(array, component)
    rows = 1 + max(block.rows.max(initial=-1) for block in piece.blocks)
    if len(values) != len(piece.points) if array.at == "points" else len(values) < rows:
        raise damaged(
            f"`{array.name}` has {len(values)} values, not one for each of its {array.at}"
        )
    x = in_3d(piece.points.astype(float))
    blocks = linear_blocks(x, piece.blocks)
    most = max(block.nodes.shape[1] for block in piece.blocks if block.dim == piece.dim)
    if array.at != "cells" and most > max(blocks[0].nodes.shape[1], 2**piece.dim):
        warn(f"`{array.name}` is of a higher order, and only its values at the corners are used.")
    for block in blocks:
        yield block.shape, x[block.nodes], _at_corners(piece, array, values, block)


def _each_once(corners: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Parts may share cells and fill each other's gaps, but they have to agree."""
    order = np.argsort(sweep_key(corners), axis=1)
    in_order = np.take_along_axis(corners, order[:, :, None], axis=1).reshape(len(corners), -1)
    _, first, cell = np.unique(in_order, axis=0, return_index=True, return_inverse=True)
    low, high = np.full((2, len(first), values.shape[1]), np.nan)
    np.fmin.at(low, cell, np.take_along_axis(values, order, axis=1))
    np.fmax.at(high, cell, np.take_along_axis(values, order, axis=1))
    if (clash := (high - low > AGREEMENT * np.nan_to_num(np.abs(high)).max()).any(axis=1)).any():
        where = point_text(corners[first[clash.argmax()]].mean(axis=0))
        raise Unusable(
            f"has two values near {where}, as if steps without times lay over one another. "
            "Give each step a time, or save one by itself."
        )
    return corners[first], np.take_along_axis(high, np.argsort(order[first], axis=1), axis=1)


def _field(parts: Parts, component: int | None) -> tuple[str, np.ndarray, np.ndarray]:
    blocks = [block for piece, array in parts for block in _cells(piece, array, component)]
    shapes, all_corners, all_values = zip(*blocks, strict=True)
    if len(set(shapes)) > 1:
        raise Unusable("has pieces with different types of cell. Save it as one piece.")
    field = np.concatenate(all_corners), np.concatenate(all_values)
    return shapes[0], *(_each_once(*field) if len(parts) > 1 else field)


def _one_layer(piece: Piece, dim: int) -> Piece:
    """Cell data that is one cell thick in the directions beyond `dim`, on its lower faces."""
    boxes = {3: "hexahedron", 2: "quadrilateral", 1: "interval"}
    arrays = [array for array in piece.arrays if array.at == "cells"]
    if piece.dim <= dim or not arrays or any(b.shape != boxes[piece.dim] for b in piece.blocks):
        return piece
    height = piece.points[:, piece.dim - 1]
    n = 2 ** (piece.dim - 1)  # the corners of a face
    for block in piece.blocks:
        lower, upper = height[block.nodes[:, :n]], height[block.nodes[:, n : 2 * n]]
        if (lower != height.min()).any() or (upper != height.max()).any():
            return piece
    faces = [Block(boxes[piece.dim - 1], b.nodes[:, :n], b.rows) for b in piece.blocks]
    return _one_layer(replace(piece, blocks=faces, arrays=arrays), dim)


def _chosen(
    path: Path, support: Support, variable: str | None, axis: int | None
) -> tuple[Parts, int | None]:
    """The arrays that are meant, and which of their components."""
    pieces = [piece for piece in read_pieces(path) if piece.dim]
    if all(piece.dim > support.dim for piece in pieces):
        pieces = [_one_layer(piece, support.dim) for piece in pieces]
    dims = (support.dim, support.dim - 1) if support.on_boundary else (support.dim,)
    if not (usable := [piece for piece in pieces if piece.dim in dims]):
        found = max((piece.dim for piece in pieces), default=0)
        raise Unusable(f"has a {found}D mesh, but the domain is {support.dim}D.")
    labelled: dict[str, Parts] = {}
    for dim in dims:
        labelled = by_label(piece for piece in usable if piece.dim == dim) | labelled
    variable = as_labelled(variable, labelled)
    names = list(labelled)
    dim = support.dim
    if axis is not None and variable not in names and common.vectors_among(names, variable, dim):
        return labelled[common.chosen_component(names, variable, axis, dim)], None
    return labelled[common.chosen(names, variable)], axis


def _evaluate(locator: Locator, values: np.ndarray, reach: float, x: np.ndarray) -> np.ndarray:
    found, weights, gaps = locator.nearest(x.T)
    return np.where(gaps > reach, np.nan, (values[found] * weights).sum(axis=1))


def _on_facets(corners: np.ndarray, values: np.ndarray, support: Support) -> Interpolant:
    """A field on facets from its vertices' values, which are averaged where it jumps."""
    x, vertex = np.unique(corners.reshape(-1, 3)[:, : support.dim], axis=0, return_inverse=True)
    return at_points(Points(x, np.bincount(vertex, values.ravel()) / np.bincount(vertex)), support)


def read_on_mesh(
    path: Path, support: Support, variable: str | None, axis: int | None
) -> Interpolant:
    """A scalar in a mesh file, or the component of a vector along an `axis`."""
    parts, component = _chosen(path, support, variable, axis)
    shape, corners, values = _field(parts, component)
    if parts[0][0].dim < support.dim:
        return _on_facets(corners, values, support)
    # Every cell keeps corners of its own, so that the field may jump.
    cells = np.arange(values.size).reshape(values.shape)
    mesh = flattened(Mesh(shape, corners.reshape(-1, 3), cells))
    check_cells(mesh.cell_type, mesh.x[cells])

    flat = values.ravel()
    if (missing := ~np.isfinite(flat)).any():
        whole = missing.reshape(values.shape).all(axis=1)
        centres = mesh.x[cells[whole]].mean(axis=1)
        alone = cells[~whole].ravel()
        points = np.unique(mesh.x[alone[missing[alone]]], axis=0)
        common.refuse_missing_inside(np.vstack([centres, points]), support)
        if missing.all():
            raise common.not_covering(support, support.places[0])
        flat[missing] = flat[~missing][KDTree(mesh.x[~missing]).query(mesh.x[missing])[1]]
        mesh = Mesh(mesh.cell_type, mesh.x, cells[~whole])
        values = values[~whole]

    locator = Locator(mesh)
    wanted = support.places
    gaps = locator.nearest(wanted)[2]
    if gaps.max() > MAX_GAP:
        raise common.not_covering(support, wanted[gaps.argmax()])
    if gaps.max() > SMALL_GAP:
        common.warn_of_extension(support, wanted[gaps.argmax()])
    common.check_units(np.ptp(mesh.x, axis=0), support)
    reach = MAX_GAP if support.is_whole else np.inf
    return Interpolant(partial(_evaluate, locator, values, reach), max(2**17, 8 * len(values)))
