"""A field on a mesh of its own, by point or by cell."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from pipeline_src.errors import Unusable, warn
from pipeline_src.geometry.cells import DIMENSIONS, Mesh
from pipeline_src.geometry.checks import check_cells
from pipeline_src.geometry.search import Locator
from pipeline_src.inputs.data.common import (
    Interpolant,
    check_units,
    chosen,
    not_covering,
    places,
    refuse_missing_inside,
    warn_of_extension,
)
from pipeline_src.inputs.meshfiles.linear import flattened, linear_blocks, read_pieces
from pipeline_src.inputs.meshfiles.pieces import Piece, damaged

# In widths of the nearest cell. Two meshes of one curved domain differ by less than the first.
SMALL_GAP = 0.1
MAX_GAP = 0.5
"""How far outside its nearest cell a point still gets a value, relative to that cell."""


def _cells(piece: Piece, name: str, dim: int) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """The shape, the corners (cell, corner, 3) and the values at them, for each block."""
    by_point = name in piece.point_data
    values = np.asarray((piece.point_data if by_point else piece.cell_data)[name](), dtype=float)
    if values.size != len(values):
        raise Unusable(
            f"`{name}` has several components. Save the one that is meant.", key="variable"
        )
    size = len(piece.points) if by_point else 1 + max(b.rows.max(initial=-1) for b in piece.blocks)
    if len(values) != size:
        raise damaged(f"`{name}` has {len(values)} values for {size} places")
    x = np.pad(piece.points.astype(float), [(0, 0), (0, 3 - piece.points.shape[1])])
    blocks = linear_blocks(x, piece.blocks)
    if (found := DIMENSIONS[blocks[0].shape]) != dim:
        raise Unusable(f"has `{name}` on a {found}D mesh, but the domain is {dim}D.")
    if by_point and max(b.nodes.shape[1] for b in piece.blocks if b.dim == dim) > max(
        blocks[0].nodes.shape[1], 2**dim
    ):
        warn(f"`{name}` is of a higher order, and only its values at the corners are used.")
    for block in blocks:
        rows = block.nodes if by_point else np.broadcast_to(block.rows[:, None], block.nodes.shape)
        yield block.shape, x[block.nodes], values.ravel()[rows]


def _evaluate(locator: Locator, values: np.ndarray, x: np.ndarray) -> np.ndarray:
    found, weights, gaps = locator.nearest(x.T)
    return np.where(gaps > MAX_GAP, np.nan, (values[found] * weights).sum(axis=1))


def read_on_mesh(path: Path, domain: Mesh, variable: str | None) -> Interpolant:
    pieces = [piece for piece in read_pieces(path) if piece.blocks]
    names = [[*piece.point_data, *piece.cell_data] for piece in pieces]
    name = chosen(list(dict.fromkeys(name for own in names for name in own)), variable)
    parts = [
        part
        for piece, own in zip(pieces, names, strict=True)
        if name in own
        for part in _cells(piece, name, domain.dim)
    ]
    shapes, all_corners, all_values = zip(*parts, strict=True)
    if len(set(shapes)) > 1:
        raise Unusable("has pieces with different types of cell. Save it as one piece.")
    # Every cell keeps corners of its own, so that the field may jump.
    values = np.concatenate(all_values)
    cells = np.arange(values.size).reshape(values.shape)
    mesh = flattened(Mesh(shapes[0], np.concatenate(all_corners).reshape(-1, 3), cells))
    check_cells(mesh.cell_type, mesh.x[cells])

    flat = values.ravel()
    if (missing := ~np.isfinite(flat)).any():
        whole = missing.reshape(values.shape).all(axis=1)
        centres = mesh.x[cells[whole]].mean(axis=1)
        alone = cells[~whole].ravel()
        refuse_missing_inside(
            np.vstack([centres, np.unique(mesh.x[alone[missing[alone]]], axis=0)]), domain
        )
        if missing.all():
            raise not_covering(domain.x[0])
        flat[missing] = flat[~missing][KDTree(mesh.x[~missing]).query(mesh.x[missing])[1]]
        mesh = Mesh(mesh.cell_type, mesh.x, cells[~whole])
        values = values[~whole]

    locator = Locator(mesh)
    wanted = places(domain)
    gaps = locator.nearest(wanted)[2]
    if gaps.max() > MAX_GAP:
        raise not_covering(wanted[gaps.argmax()])
    if gaps.max() > SMALL_GAP:
        warn_of_extension(wanted[gaps.argmax()])
    check_units(np.ptp(mesh.x, axis=0), domain)
    return Interpolant(partial(_evaluate, locator, values), max(2**17, 8 * len(values)))
