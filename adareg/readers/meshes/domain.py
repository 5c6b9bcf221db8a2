"""A user's mesh as a domain: its pieces joined, its geometry checked, and its groups as tags."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from adareg.errors import Unusable, reading
from adareg.geometry.arrays import point_text, row_labels, without_unused_vertices
from adareg.geometry.checks import check_geometry
from adareg.geometry.labels import Tagged, facet_sides, labelled
from adareg.readers.meshes.formats import read_pieces
from adareg.readers.meshes.joining import joined, nearest, renumbered, without_repeats
from adareg.readers.meshes.linear_cells import flattened, linear_blocks
from adareg.readers.meshes.pieces import Array, Block, Group, Piece, by_value
from adareg.settings.domain import MAX_VERTICES
from pipeline_src.errors import warn
from pipeline_src.geometry.cells import Mesh, facet_corners

MANY = 1000
"""An array with more values, none of them twice, numbers the cells and does not tag them."""
MAX_TAGS = 100_000
"""An array with more values is taken for data."""

type Key = tuple[str, int | None, str | None]
"""A group's kind, number and name."""


def _of_array(array: Array) -> Iterator[Group]:
    with suppress(Unusable):  # it matters only if it is asked for
        values = np.atleast_1d(array.load())
        if values.size != len(values):  # a vector is no tag
            return
        values = values.ravel()
        count = len(np.unique(values))
        is_numbering = count > MAX_TAGS or MANY < count == len(values)
        if not is_numbering and np.isfinite(values).all() and (values == np.round(values)).all():
            yield from (Group(rows, None, number, array.name) for number, rows in by_value(values))


def _groups(piece: Piece) -> Iterator[Group]:
    yield from (group for group in piece.groups if group.at == "cells")
    names = {array.name for array in piece.arrays}
    for array in piece.arrays:
        is_superseded = array.name == "gmsh:geometrical" and "gmsh:physical" in names
        if array.at == "cells" and not is_superseded:
            yield from _of_array(array)


def _names(keys: list[Key]) -> Iterator[list[str]]:
    """A number that could mean two groups needs more, as in `material=2` or `name=2`."""
    numbers = Counter(str(number) for _, number, _ in keys if number is not None)
    misleading = {name for _, number, name in keys if name in numbers and name != str(number)}
    for kind, number, name in keys:
        names = [f"name={name}" if name in misleading else name] if name else []
        if number is not None:
            is_clear = numbers[str(number)] == 1 and str(number) not in misleading
            if is_clear:
                names.append(str(number))
            if kind or not is_clear:
                names.append(f"{kind or 'number'}={number}")
        yield names


def tagged(blocks: list[Block], n_corners: int, of_points: dict[Key, np.ndarray]) -> list[Tagged]:
    """Among blocks of one dimension, beside the facets that groups of points stand for."""
    by_piece = defaultdict(list)
    for block in blocks:
        by_piece[id(block.piece)].append(block)
    pieces = [own[0].piece for own in by_piece.values() if own[0].piece]
    members = defaultdict(list, {key: [facets] for key, facets in of_points.items()})
    for piece, own in zip(pieces, by_piece.values(), strict=True):
        corners = np.concatenate([block.nodes[:, :n_corners] for block in own])
        rows = np.concatenate([block.rows for block in own])
        order = np.argsort(rows)
        rows = rows[order]
        for group in _groups(piece):
            first, end = (np.searchsorted(rows, group.members, side) for side in ("left", "right"))
            if (is_here := first < end).any():
                # A quadrilateral that was split has two rows.
                places = order[np.union1d(first[is_here], end[is_here] - 1)]
                members[group.kind, group.number, group.name].append(corners[places])
    return list(zip(_names(list(members)), map(np.vstack, members.values()), strict=True))


def _warn_of_strays(x: np.ndarray, blocks: list[Block], dim: int) -> None:
    """Edges or faces that bound no cell are the sign of a part that was not meshed or saved."""
    used = np.zeros(len(x), dtype=bool)
    for block in blocks:
        used[block.nodes] |= block.dim == dim
    lower = (block for block in blocks if 0 < block.dim < dim)
    strays = [b.nodes[~used[b.nodes[:, : b.dim + 1]].all(axis=1)] for b in lower]
    if count := sum(map(len, strays)):
        where = point_text(x[max(strays, key=len)[0]].mean(axis=0))
        warn(
            f"has {count} lower-dimensional cell(s) apart from the {dim}D mesh, as at {where}. "
            "They are left out. If a part is missing there, mesh it and give it a physical group."
        )


def _sides(blocks: list[Block], mesh: Mesh) -> list[Block]:
    """Those that can be facets of the mesh."""
    is_square = mesh.cell_type == "hexahedron"
    lower = (block for block in blocks if block.dim == mesh.dim - 1)
    return [block for block in lower if (block.shape == "quadrilateral") == is_square]


def _refuse_foreign(blocks: list[Block], entities: np.ndarray, what: str) -> None:
    for block in blocks:
        keys = row_labels(np.vstack([block.nodes[:, : entities.shape[1]], entities]))
        if count := (~np.isin(keys[: len(block.nodes)], keys[len(block.nodes) :])).sum():
            raise Unusable(
                f"has {count} {what}(s) that the mesh lacks. "
                "Use the tags that were saved with this mesh."
            )


def _facets_within(
    pieces: list[Piece], numbers: list[np.ndarray], facets: np.ndarray
) -> Iterator[tuple[Key, np.ndarray]]:
    """A group of points stands for those of these facets that have all their corners in it."""
    points = defaultdict(list)
    for piece, own in zip(pieces, numbers, strict=True):
        for group in piece.groups:
            if group.at == "points":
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
            "has only line cells, so the problem is 1D. "
            "If a surface is meant, mesh it and give it a physical group."
        )
    return mesh, cells


def domain_mesh(path: Path, tag_files: Sequence[Path] = ()) -> Mesh:
    """The checked mesh in a file, with its own tags and those of any further files."""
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
