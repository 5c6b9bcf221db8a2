"""The tags of a mesh file: Gmsh's physical groups, and whole-numbered cell data elsewhere."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from pipeline_src.errors import Unusable
from pipeline_src.geometry.labels import Group
from pipeline_src.inputs.meshfiles.pieces import Block, Piece

MAX_TAGS = 1000
"""An array with more values numbers the cells, and does not tag them."""


def _arrays(block: Block, piece: Piece) -> Iterator[tuple[str, np.ndarray]]:
    if block.group is not None:
        yield "", np.broadcast_to(block.group, len(block.rows))
        return
    for name, load in piece.cell_data.items():
        if "@" not in name and not (
            name == "gmsh:geometrical" and "gmsh:physical" in piece.cell_data
        ):
            with suppress(Unusable, IndexError, ValueError):  # it matters only if it is asked for
                values = load()
                values = values.reshape(len(values))[block.rows]
                if (values == np.round(values)).all():
                    yield name, values


def groups(blocks: list[Block], n_corners: int) -> list[Group]:
    """A number that two arrays use is known only with its array's name, as in `material=2`."""
    members = defaultdict(list)
    names = {}
    for block in blocks:
        piece = block.piece
        assert piece is not None
        for array, values in _arrays(block, piece):
            numbers = np.unique(values)
            for number in map(
                int, numbers[(numbers != 0) | bool(array)] if len(numbers) <= MAX_TAGS else []
            ):
                members[array, number].append(block.nodes[values == number, :n_corners])
                names[array, number] = (
                    f"{array}={number}" if array else piece.group_names.get((block.dim, number))
                )
    uses = Counter(number for _, number in members)
    return [
        (
            [name for name in (names[key], str(key[1]) * (uses[key[1]] == 1)) if name],
            np.vstack(rows),
        )
        for key, rows in members.items()
    ]
