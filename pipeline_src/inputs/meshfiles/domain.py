"""A user's mesh as a domain: its pieces joined, each cell once, and its geometry checked."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pipeline_src.errors import Unusable, warn
from pipeline_src.geometry.cells import (
    Mesh,
    facet_corners,
    point_text,
    row_labels,
    without_unused_vertices,
)
from pipeline_src.geometry.checks import check_geometry
from pipeline_src.geometry.labels import labelled
from pipeline_src.inputs.meshfiles.linear import flattened, linear_blocks, read_pieces
from pipeline_src.inputs.meshfiles.pieces import Block, Piece
from pipeline_src.inputs.meshfiles.tags import groups
from pipeline_src.settings.domain import MAX_VERTICES


def _welded(x: np.ndarray, part: np.ndarray, precision: float) -> np.ndarray:
    """A node number for each point, shared by points of different parts that coincide."""
    from scipy.spatial import KDTree  # slow to import

    finite = np.nan_to_num(x, posinf=0, neginf=0)
    pairs = KDTree(finite).query_pairs(precision * np.abs(finite).max(), output_type="ndarray").T
    pairs = pairs[:, part[pairs[0]] != part[pairs[1]]]
    graph = coo_array((np.ones(pairs.shape[1]), pairs), shape=(len(x),) * 2)
    labels = connected_components(graph, directed=False)[1]
    return np.asarray(np.unique(labels, return_index=True)[1][labels])


def _joined(pieces: list[Piece]) -> tuple[np.ndarray, list[Block]]:
    scenes = defaultdict(set)
    for piece in pieces:
        scenes[piece.scene].add(id(piece.points))
    if (meshes := len(set(map(frozenset, scenes.values())))) > 1:
        raise Unusable(f"holds {meshes} different meshes. Save the one that is meant by itself.")
    arrays = {id(piece.points): piece.points for piece in pieces}
    sizes = [len(points) for points in arrays.values()]
    starts = dict(zip(arrays, np.cumsum([0, *sizes]), strict=False))
    # The steps of a time series repeat their cells, but may differ in their tags.
    distinct = {
        (id(b), *(n for n in p.cell_data if "@" not in n)): (b, p) for p in pieces for b in p.blocks
    }
    blocks = [
        replace(b, nodes=b.nodes + starts[id(p.points)], piece=p) for b, p in distinct.values()
    ]
    x = np.concatenate(list(arrays.values()) or [np.empty((0, 3))])
    part = np.arange(len(sizes)).repeat(sizes)
    # Discontinuous functions are written with points of their own for each cell.
    if len(x) > 8 and sum(block.nodes.size for block in blocks) == len(x):
        part = np.arange(len(x))
    if part.any():
        numbers = _welded(x.astype(float), part, 3e-7 if x.dtype == np.float32 else 1e-13)
        blocks = [replace(block, nodes=numbers[block.nodes]) for block in blocks]
    return x.astype(float), blocks


def _warn_of_strays(x: np.ndarray, blocks: list[Block], dim: int) -> None:
    """Edges or faces that bound no cell are the sign of a part that was not meshed or saved."""
    used = np.zeros(len(x), dtype=bool)
    for block in blocks:
        used[block.nodes] |= block.dim == dim
    strays = [
        b.nodes[~used[b.nodes[:, : b.dim + 1]].all(axis=1)] for b in blocks if 0 < b.dim < dim
    ]
    if count := sum(map(len, strays)):
        where = point_text(x[max(strays, key=len)[0]].mean(axis=0))
        warn(
            f"has {count} lower-dimensional cell(s) apart from the {dim}D mesh, as at {where}. "
            "They are left out. If a part is missing there, mesh it and give it a physical group."
        )


def domain_mesh(path: Path) -> Mesh:
    x, blocks = _joined(read_pieces(path))
    top = linear_blocks(x, blocks)
    cells = np.concatenate([block.nodes for block in top])
    # A cell comes again for each physical group, each set of tags and each rank that it borders.
    cells = cells[np.sort(np.unique(row_labels(cells), return_index=True)[1])]
    mesh = flattened(without_unused_vertices(top[0].shape, x, cells))
    if len(mesh.x) > MAX_VERTICES:
        raise Unusable(f"has more than the limit of {MAX_VERTICES:,} vertices. Coarsen it.")
    check_geometry(mesh)
    _warn_of_strays(x, blocks, mesh.dim)
    if mesh.dim == 1:
        warn(
            "has only line cells, so the problem is 1D. If a surface is meant, mesh it and give it "
            "a physical group."
        )
    local = facet_corners(mesh.cell_type)
    sides = [
        b
        for b in blocks
        if b.dim == mesh.dim - 1 and (b.shape == "quadrilateral") == (local.shape[1] == 4)
    ]
    if tagged := groups(top, cells.shape[1]):
        mesh.labels["cell_label"] = labelled(cells, tagged)
    if tagged := groups(sides, local.shape[1]):
        mesh.labels["facet_label"] = labelled(cells[:, local], tagged)
    return mesh
