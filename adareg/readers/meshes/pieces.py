"""What a mesh file declares, in one form for every format. Nothing is left out at this stage."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from adareg.errors import damaged, parsing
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
type TimeStep = tuple[int, float | None]
type Parts = list[tuple[Piece, Array]]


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
        """The dimension of its cells."""
        return SHAPE_DIMENSIONS[self.shape]

    def without(self, is_gone: np.ndarray) -> "Block":
        """The block without the cells for which the flag is set."""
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
        """The highest dimension of its cells."""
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


def numbers_in(texts: Any, kind: type = int) -> np.ndarray:
    """The numbers that some texts of a file stand for. Raises `Unusable` if one is none."""
    with parsing():
        return np.array(texts, dtype=kind)


def whole_number(text: str | bytes | None) -> int:
    """The same for one text, which the file may lack."""
    with parsing():
        return int(text or "")


def check_count(what: str, declared: int, found: int) -> None:
    """Raise `Unusable` unless a file holds as many things as it declares."""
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


def series(pieces: Iterable[Piece]) -> dict[str, dict[TimeStep, Parts]]:
    """The parts of each array, by its name and then by step."""
    found: dict[str, dict[TimeStep, Parts]] = defaultdict(lambda: defaultdict(list))
    for piece in pieces:
        for array in piece.arrays:
            found[array.name][array.step, array.time].append((piece, array))
    return found


def _labels(steps: list[TimeStep]) -> list[str]:
    """Times with as many digits as tell them apart, or else the steps' numbers."""
    times = [time for _, time in steps if time is not None]
    if len(times) < len(steps) or not any(times):
        return [str(number) for number in range(len(steps))]
    rounded = Counter(f"{time:g}" for time in set(times))
    labels = [f"{time:g}" if rounded[f"{time:g}"] == 1 else repr(time) for time in times]
    labels = [label.removesuffix(".0") for label in labels]
    uses = Counter(labels)
    return [text if uses[text] == 1 else f"{text}#{n}" for n, text in enumerate(labels)]


def by_label(pieces: Iterable[Piece]) -> dict[str, Parts]:
    """The parts of each array by its name, or by NAME@TIME if it has several steps."""
    found: dict[str, Parts] = {}
    for name, parts in series(pieces).items():
        steps = sorted(parts, key=lambda step: step[0])
        labels = [f"{name}@{label}" for label in _labels(steps)] if len(steps) > 1 else [name]
        found |= {label: parts[step] for label, step in zip(labels, steps, strict=True)}
    return found


def as_labelled(variable: str | None, labelled: dict[str, Parts]) -> str | None:
    """A time may be spelt in any way, as in u@5e-1."""
    name, at, text = (variable or "").rpartition("@")
    if at and variable not in labelled:
        with suppress(ValueError):
            alike = [
                label
                for label, [(_, array), *_] in labelled.items()
                if array.name.lower() == name.lower() and array.time == float(text)
            ]
            return alike[0] if len(alike) == 1 else variable
    return variable
