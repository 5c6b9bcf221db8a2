"""A user's mesh as a domain: its pieces joined, each cell once, and its geometry checked."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from adareg.errors import Unusable, reading
from adareg.geometry.arrays import point_text, row_labels, without_unused_vertices
from adareg.geometry.checks import check_geometry
from adareg.geometry.labels import facet_sides, labelled
from adareg.readers.meshes.formats import read_pieces
from adareg.readers.meshes.joining import joined, nearest, renumbered, without_repeats
from adareg.readers.meshes.linear import flattened, linear_blocks
from adareg.readers.meshes.pieces import Block, Piece
from adareg.readers.meshes.tags import Key, tagged
from adareg.settings.domain import MAX_VERTICES
from pipeline_src.errors import warn
from pipeline_src.geometry.cells import Mesh, facet_corners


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


def _sides(blocks: list[Block], mesh: Mesh) -> list[Block]:
    """Those that can be facets of the mesh."""
    is_square = mesh.cell_type == "hexahedron"
    return [
        b for b in blocks if b.dim == mesh.dim - 1 and (b.shape == "quadrilateral") == is_square
    ]


def _refuse_foreign(blocks: list[Block], entities: np.ndarray, what: str) -> None:
    for block in blocks:
        keys = row_labels(np.vstack([block.nodes[:, : entities.shape[1]], entities]))
        if count := (~np.isin(keys[: len(block.nodes)], keys[len(block.nodes) :])).sum():
            raise Unusable(
                f"has {count} {what}(s) that the mesh lacks. Use the tags that were saved with "
                "this mesh."
            )


def _facets_within(
    pieces: list[Piece], numbers: list[np.ndarray], facets: np.ndarray
) -> Iterator[tuple[Key, np.ndarray]]:
    """A group of points stands for those of these facets that have all their corners in it."""
    points = defaultdict(list)
    for piece, own in zip(pieces, numbers, strict=True):
        for group in (group for group in piece.groups if group.at == "points"):
            points[group.kind, group.number, group.name].append(own[group.members])
    for key, members in points.items():
        if (is_within := np.isin(facets, np.concatenate(members)).all(axis=1)).any():
            yield key, facets[is_within]


def _checked_mesh(x: np.ndarray, blocks: list[Block], top: list[Block]) -> tuple[Mesh, np.ndarray]:
    """The mesh, and its cells by the numbers of all points."""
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
    return mesh, cells


def domain_mesh(path: Path, tag_files: Sequence[Path] = ()) -> Mesh:
    with reading(path, "domain"):
        pieces = without_repeats(read_pieces(path))
        x, numbers = joined(pieces)
        blocks = renumbered(pieces, numbers)
        top = linear_blocks(x, blocks)
        mesh, cells = _checked_mesh(x, blocks, top)
        for warning in (warning for piece in pieces for warning in piece.warnings):
            warn(warning)
    facets = cells[:, facet_corners(mesh.cell_type)]
    sides = _sides(blocks, mesh)
    for file in tag_files:
        with reading(file, "domain", "tags"):
            more = without_repeats(read_pieces(file, pieces[0]))
            own = [nearest(x, piece.points, np.unique(cells)) for piece in more]
            blocks = renumbered(more, own)
            whole = [block for block in blocks if block.dim >= mesh.dim]
            whole = linear_blocks(np.pad(x, [(0, 1), (0, 0)]), whole) if whole else []
            if whole and whole[0].shape != mesh.cell_type:
                raise Unusable(f"has {whole[0].shape} cells, so it belongs to another mesh.")
            _refuse_foreign(whole, cells, "cell")
            _refuse_foreign(_sides(blocks, mesh), facets.reshape(-1, facets.shape[2]), "facet")
        top += whole
        sides += _sides(blocks, mesh)
        pieces += more
        numbers += own

    of_points = {}
    if any(group.at == "points" for piece in pieces for group in piece.groups):
        of_points = dict(_facets_within(pieces, numbers, facets[facet_sides(mesh) == 0]))
    if of_cells := tagged(top, cells.shape[1], {}):
        mesh.labels["cell_label"] = labelled(cells, of_cells)
    if of_facets := tagged(sides, facets.shape[2], of_points):
        mesh.labels["facet_label"] = labelled(facets, of_facets)
    return mesh
