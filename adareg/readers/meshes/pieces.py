"""What a mesh file declares, in one form for every format. Nothing is left out at this stage."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from adareg.errors import Unusable
from pipeline_src.geometry.cells import DIMENSIONS

SHAPE_DIMENSIONS = DIMENSIONS | {
    "vertex": 0,
    "polyline": 1,
    "polygon": 2,
    "triangle strip": 2,
    "prism": 3,
    "pyramid": 3,
    "polyhedron": 3,
}
Lazy = Callable[[], np.ndarray]


@dataclass(frozen=True)
class Block:
    """Cells of one shape, as a file lists them."""

    shape: str
    nodes: np.ndarray
    """(cell, node): the corners in VTK's order, then any nodes of a higher order."""
    rows: np.ndarray
    """Where these cells are in the piece's cell data."""
    piece: "Piece | None" = None
    """Where it came from, once pieces are joined."""

    @property
    def dim(self) -> int:
        return SHAPE_DIMENSIONS[self.shape]

    def without(self, is_gone: np.ndarray) -> "Block":
        return replace(self, nodes=self.nodes[~is_gone], rows=self.rows[~is_gone])


@dataclass(frozen=True)
class Array:
    """Values by point, by cell, or for each node of each cell. Components come last."""

    name: str
    at: Literal["points", "cells", "nodes of cells"]
    load: Lazy
    step: int = 0
    """Its place in the file's series."""
    time: float | None = None


@dataclass(frozen=True)
class Group:
    """Cells or points that the file has put together under a name or a number."""

    members: np.ndarray
    """Rows of the cell data, or points."""
    name: str | None = None
    number: int | None = None
    kind: str = ""
    """What its number counts, such as the values of one array, if there may be other counts."""
    at: Literal["points", "cells"] = "cells"


@dataclass(frozen=True)
class Piece:
    """Pieces that share their array of points refer to the same nodes."""

    points: np.ndarray
    blocks: list[Block]
    arrays: list[Array] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)
    scene: int = 0
    """The pieces of one scene are parts of one mesh."""
    warnings: list[str] = field(default_factory=list)
    """What its owner should be told, if it is taken as the domain."""

    @property
    def dim(self) -> int:
        return max((block.dim for block in self.blocks if len(block.rows)), default=0)

    def __post_init__(self) -> None:
        for nodes in (block.nodes for block in self.blocks if block.nodes.size):
            if nodes.min() < 0 or nodes.max() >= len(self.points):
                raise damaged("its cells refer to nodes that it lacks")


def by_value(values: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Each of some whole numbers, with the places that have it."""
    order = np.argsort(values, kind="stable")
    numbers, starts = np.unique(values[order], return_index=True)
    return list(zip(map(int, numbers), np.split(order, starts[1:]), strict=False))


def damaged(sign: str) -> Unusable:
    return Unusable(f"is truncated or damaged: {sign}. Save or copy it again.")


def check_count(what: str, declared: int, found: int) -> None:
    if declared != found:
        raise damaged(f"it declares {declared} {what}, and holds {found}")


def run_length(records: np.ndarray, start: int, stride: int, header: list[int]) -> int:
    """How many records in a row, from `start`, agree at these offsets. The work is linear."""
    available = (len(records) - start) // stride
    count = 0
    if available == 0:
        raise damaged("its last cell is incomplete")
    while count < available:
        window = min(2 * count + 16, available)
        headers = records[start : start + window * stride].reshape(window, stride)[:, header]
        if (differs := (headers != headers[0]).any(axis=1)).any():
            return int(differs.argmax())
        count = window
    return count
