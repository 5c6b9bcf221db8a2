"""A file's cells made fit to solve on: of first order, of one shape, and in their own dimension."""

from dataclasses import replace
from itertools import count

import numpy as np

from adareg.errors import Unusable, damaged
from adareg.geometry.arrays import VTK_ORDER, in_3d, point_text
from adareg.readers.meshes.pieces import Block
from pipeline_src.errors import warn
from pipeline_src.geometry import cells
from pipeline_src.geometry.cells import DIMENSIONS, Mesh, corner_weights, grid_indices, is_simplex

FLAT = 1e-7
"""The rounding of a file in single precision, relative to its largest coordinate."""
STRAIGHT = 1e-4
"""Nodes farther than this share of a cell's width from its straight sides make it curved."""
PAIRS_PER_BATCH = 2**16
"""The distances from nodes to lattice points that are held at a time."""
BY_CORNERS = {
    ("polyline", 2): "interval",
    ("polygon", 3): "triangle",
    ("polygon", 4): "quadrilateral",
}


def _is_curved(shape: str, corners: np.ndarray, others: np.ndarray) -> bool:
    """True if a node is off the lattice of its straight cell. That needs no table of orderings."""
    for order in count(2):
        lattice = grid_indices(order + 1, DIMENSIONS[shape])
        lattice = lattice[lattice.sum(axis=1) <= order] if is_simplex(shape) else lattice
        if len(lattice) >= corners.shape[1] + others.shape[1]:
            break
    weights = corner_weights(shape, lattice / order)
    batch_size = max(1, PAIRS_PER_BATCH // len(lattice) // others.shape[1])
    for start in range(0, len(corners), batch_size):
        cells = corners[start : start + batch_size]
        nodes = others[start : start + batch_size]
        gaps = np.abs((weights @ cells)[:, None] - nodes[:, :, None]).max(axis=3).min(axis=2)
        rounding = FLAT * np.abs(cells).max()
        if (gaps.max(axis=1) > STRAIGHT * np.ptp(cells, axis=1).max(axis=1) + rounding).any():
            return True
    return False


def _corners_only(x: np.ndarray, block: Block) -> Block:
    """In Basix order."""
    shape = BY_CORNERS.get((block.shape, block.nodes.shape[1]), block.shape)
    if shape not in DIMENSIONS:
        raise Unusable(
            f"has {len(block.nodes)} {shape} cell(s), which cannot be solved on. "
            f"Mesh it with one of: {', '.join(DIMENSIONS)}."
        )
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
        raise Unusable(
            f"has only {mesh.cell_type} cells, "
            f"but they do not lie in one {'line' if dim == 1 else 'plane'}. "
            "Mesh the inside too, and give it a physical group if any has one."
        )
    axes = "–".join("xyz"[axis] for axis in np.flatnonzero(varies))
    if dim == 1:
        where = f"the {axes} axis" if len(axes) == 1 else point_text(directions[0].round(6) + 0)
        raise Unusable(f"runs along {where}. Rotate it onto the x axis.")
    normal = point_text(directions[2].round(6) + 0)
    where = f"{axes} plane" if len(axes) == 3 else f"plane normal to {normal}"
    raise Unusable(f"lies in the {where}. Rotate it into the x–y plane.")
