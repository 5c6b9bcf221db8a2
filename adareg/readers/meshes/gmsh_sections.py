"""The sections of a Gmsh file, the numbers in them as text or binary, and the data of its views."""

from collections.abc import Iterator
import re
from typing import Any

import numpy as np

from adareg.errors import damaged
from adareg.readers.meshes.pieces import Array, numbers_in, run_length, whole_number
from adareg.settings.text import decode

VIEWS: dict[str, Any] = {
    "NodeData": "points",
    "ElementData": "cells",
    "ElementNodeData": "nodes of cells",
}
"""Where the values of each section are."""
MAX_CORNERS = 8
"""The most corners of any cell. They come first among its nodes."""
INT = "i4"
SIZE = "i8"
REAL = "f8"


class Numbers:
    """The numbers of a section, read in order."""

    def __init__(self, name: str, body: bytes, binary: bool, whole: bool = False) -> None:
        self.name = name
        self.binary = binary
        self._body = body
        self._at = 0
        if not binary:
            try:
                self._text = np.fromstring(body, SIZE if whole else REAL, sep=" ")
            except ValueError:
                raise damaged(f"its ${name} section holds something that is no number") from None

    def records(self, count: int, *layout: tuple[str, int]) -> list[np.ndarray]:
        """An array (count, width) for each (type, width)."""
        widths = [width * (int(kind[1]) if self.binary else 1) for kind, width in layout]
        source = np.frombuffer(self._body, np.uint8) if self.binary else self._text
        start = self._at
        self._at += int(count) * sum(widths)
        if min(widths) < 0 or not start <= self._at <= len(source):
            raise damaged(f"its ${self.name} section is shorter than it says")
        parts = np.hsplit(source[start : self._at].reshape(count, sum(widths)), np.cumsum(widths))
        return [
            np.ascontiguousarray(part).view(kind) if self.binary else part.astype(kind)
            for part, (kind, _) in zip(parts, layout, strict=False)
        ]

    def alike(self, n_components: int) -> tuple[int, int]:
        """How many records of $ElementNodeData follow with one count of nodes, and that count."""
        start = self._at
        n_nodes = int(self.take(INT, 2)[1])
        self._at = start
        n_values = n_nodes * n_components
        if not self.binary:
            return run_length(self._text, start, 2 + n_values, [1]), n_nodes
        as_bytes = np.frombuffer(self._body, np.uint8)
        return run_length(as_bytes, start, 8 + 8 * n_values, [4, 5, 6, 7]), n_nodes

    def take(self, kind: str, count: int) -> np.ndarray:
        """The next numbers, which are all of one type."""
        return self.records(1, (kind, int(count)))[0][0]

    def counted(self, kind: str) -> np.ndarray:
        """The next numbers, after the count that precedes them."""
        return self.take(kind, self.take(SIZE, 1)[0])

    def line(self) -> int:
        """A count that version 2 writes as text in binary files too."""
        if not self.binary:
            return int(self.take(SIZE, 1)[0])
        start = self._at
        self._at = self._body.find(b"\n", self._at) + 1
        return whole_number(self._body[start : self._at])

    def left(self) -> int:
        """The number of whole numbers that are still unread."""
        return (len(self._body) - 1 - self._at) // 4 if self.binary else len(self._text) - self._at

    def finish(self) -> None:
        """Raise `Unusable` if any number is unread."""
        if self.left() > 0:
            raise damaged(f"its ${self.name} section is longer than it says")


def sections_of(data: bytes) -> Iterator[tuple[str, bytes]]:
    """The name and the body of each section."""
    at = 0
    opening = re.compile(rb"\$(\w+)[ \t\r]*\n")
    while found := opening.search(data, at):
        name = found[1].decode()
        end = data.find(b"$End" + found[1], found.end())
        if end < 0:
            raise damaged(f"its ${name} section has no end")
        yield name, data[found.end() : end]
        at = end + 1


def rows_of(tags: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where the wanted tags are, or −1."""
    if not len(tags):
        return np.full(wanted.shape, -1)
    if (tags == np.arange(1, len(tags) + 1)).all():
        return np.where(wanted <= len(tags), wanted - 1, -1)
    order = np.argsort(tags)
    rows = order[np.searchsorted(tags, wanted, sorter=order).clip(max=len(tags) - 1)]
    return np.where(tags[rows] == wanted, rows, -1)


def _view_values(numbers: Numbers, n_components: int, count: int, tags: np.ndarray) -> np.ndarray:
    """In the order of these tags of nodes or elements; NaN for those that the view lacks."""
    if count < 1:
        raise damaged(f"its ${numbers.name} section has no values")
    if numbers.name == "ElementNodeData":
        runs: list[tuple[np.ndarray, np.ndarray]] = []
        while (left := count - sum(len(given) for given, _ in runs)) > 0:
            length, n_nodes = numbers.alike(n_components)
            layout = (INT, 2), (REAL, n_nodes * n_components)
            given, data = numbers.records(min(length, left), *layout)
            data = data.reshape(-1, n_nodes, n_components)[:, :MAX_CORNERS]
            unused = [(0, 0), (0, MAX_CORNERS - data.shape[1]), (0, 0)]
            runs.append((given, np.pad(data, unused, constant_values=np.nan)))
        given, data = map(np.concatenate, zip(*runs, strict=True))
    else:
        given, data = numbers.records(count, (INT, 1), (REAL, n_components))
    return np.concatenate([data, np.full_like(data[:1], np.nan)])[rows_of(given[:, 0], tags)]


def view(section: str, body: bytes, binary: bool, tags: np.ndarray) -> Array:
    """One step of a view, or one partition of that."""
    lists = []
    for _ in ("strings", "reals", "integers"):
        count, _, body = body.partition(b"\n")
        *items, body = body.split(b"\n", whole_number(count))
        lists.append(items)
    strings, reals, integers = lists
    if len(integers) < 3:
        raise damaged(f"its ${section} section has no whole header")
    step, n_components, length = map(whole_number, integers[:3])
    time = float(numbers_in(reals[0], float)) if reals else None

    def load() -> np.ndarray:
        return _view_values(Numbers(section, body, binary), n_components, length, tags)

    title = decode(b"".join(strings[:1])).strip('" \n')
    return Array(title, VIEWS[section], load, step, time)
