"""What a mesh file declares, in one form for every format. Nothing is left out at this stage."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pipeline_src.errors import Unusable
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
    shape: str
    nodes: np.ndarray
    """(cell, node): the corners in VTK's order, then any nodes of a higher order."""
    rows: np.ndarray
    """Where these cells are in the piece's cell data."""
    group: np.ndarray | int | None = None
    """Gmsh's physical group, or 0. A cell in several groups comes once for each."""
    piece: "Piece | None" = None
    """Where it came from, once pieces are joined."""

    @property
    def dim(self) -> int:
        return SHAPE_DIMENSIONS[self.shape]


@dataclass(frozen=True)
class Piece:
    """Pieces that share their array of points refer to the same nodes."""

    points: np.ndarray
    blocks: list[Block]
    point_data: dict[str, Lazy] = field(default_factory=dict)
    cell_data: dict[str, Lazy] = field(default_factory=dict)
    scene: int = 0
    """The pieces of one scene are parts of one mesh."""
    group_names: dict[tuple[int, int], str] = field(default_factory=dict)
    """By dimension and number."""

    def __post_init__(self) -> None:
        for nodes in (block.nodes for block in self.blocks if block.nodes.size):
            if nodes.min() < 0 or nodes.max() >= len(self.points):
                raise damaged("its cells refer to nodes that it lacks")


def damaged(sign: str) -> Unusable:
    return Unusable(f"is truncated or damaged: {sign}. Save or copy it again.")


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
