"""The tags of a mesh file: its groups, and the values of its whole-numbered cell data."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from adareg.errors import Unusable
from adareg.geometry.labels import Tagged
from adareg.readers.meshes.pieces import Array, Block, Group, Piece, by_value

MANY = 1000
"""An array with more values, none of them twice, numbers the cells and does not tag them."""
MAX_TAGS = 100_000
"""An array with more values is taken for data."""

type Key = tuple[str, int | None, str | None]
"""A group's kind, number and name."""


def _of_array(array: Array) -> Iterator[Group]:
    with suppress(Unusable, IndexError, ValueError):  # it matters only if it is asked for
        values = array.load()
        values = values.reshape(len(values))
        count = len(np.unique(values))
        is_numbering = count > MAX_TAGS or MANY < count == len(values)
        if not is_numbering and np.isfinite(values).all() and (values == np.round(values)).all():
            yield from (Group(rows, None, number, array.name) for number, rows in by_value(values))


def _groups(piece: Piece) -> Iterator[Group]:
    yield from (group for group in piece.groups if group.at == "cells")
    names = {array.name for array in piece.arrays}
    for array in (array for array in piece.arrays if array.at == "cells"):
        if not (array.name == "gmsh:geometrical" and "gmsh:physical" in names):
            yield from _of_array(array)


def _names(keys: list[Key]) -> Iterator[list[str]]:
    """A number that could mean two groups needs more, as in `material=2` or `name=2`."""
    numbers = Counter(str(number) for _, number, _ in keys if number is not None)
    misleading = {name for _, number, name in keys if name in numbers and name != str(number)}
    for kind, number, name in keys:
        names = [f"name={name}" if name in misleading else name] if name else []
        if number is not None:
            is_clear = numbers[str(number)] == 1 and str(number) not in misleading
            names += [str(number)] * is_clear
            names += [f"{kind or 'number'}={number}"] * (bool(kind) or not is_clear)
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
