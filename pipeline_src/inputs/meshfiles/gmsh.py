"""Gmsh's formats 2.2, 4.0 and 4.1, as text or binary.

Gmsh's own Python module needs system libraries for its windows, and meshio loses parts of a file.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from pipeline_src.errors import Unusable
from pipeline_src.inputs.meshfiles.pieces import Block, Lazy, Piece, damaged, run_length
from pipeline_src.settings.text import decode, encoding_of

_NODE_COUNTS = {  # by shape, then by Gmsh's element type
    "vertex": {15: 1},
    "interval": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quadrilateral": {3: 4, 16: 8, 10: 9, 39: 12, 36: 16, 40: 16, 37: 25, 41: 20, 38: 36},
    "tetrahedron": {4: 4, 11: 10, 137: 16, 29: 20, 32: 22, 30: 35, 33: 28, 31: 56},
    "hexahedron": {5: 8, 17: 20, 12: 27, 99: 32, 92: 64, 100: 44, 93: 125},
    "prism": {6: 6, 18: 15, 13: 18, 90: 40},
    "pyramid": {7: 5, 19: 13, 14: 14, 118: 30},
}
"""By shape, Gmsh's numbers of element types, each with its count of nodes."""
ELEMENTS = {kind: (shape, n) for shape, kinds in _NODE_COUNTS.items() for kind, n in kinds.items()}
INT = "i4"
SIZE = "i8"
REAL = "f8"

Elements = tuple[str, np.ndarray, np.ndarray | int]
"""A shape, rows of an element's tag and its nodes' tags, and a physical group."""


class _Numbers:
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
        self._at = self._at + int(count) * sum(widths)
        if not start <= self._at <= len(source):
            raise damaged(f"its ${self.name} section is shorter than it says")
        parts = np.hsplit(source[start : self._at].reshape(count, sum(widths)), np.cumsum(widths))
        return [
            np.ascontiguousarray(part).view(kind) if self.binary else part.astype(kind)
            for part, (kind, _) in zip(parts, layout, strict=False)
        ]

    def take(self, kind: str, count: int) -> np.ndarray:
        return self.records(1, (kind, int(count)))[0][0]

    def counted(self, kind: str) -> np.ndarray:
        return self.take(kind, self.take(SIZE, 1)[0])

    def line(self) -> int:
        """A count that version 2 writes as text in binary files too."""
        if not self.binary:
            return int(self.take(SIZE, 1)[0])
        start = self._at
        self._at = self._body.index(b"\n", self._at) + 1
        return int(self._body[start : self._at])

    def left(self) -> int:
        return (len(self._body) - 1 - self._at) // 4 if self.binary else len(self._text) - self._at

    def finish(self) -> None:
        if self.left() > 0:
            raise damaged(f"its ${self.name} section is longer than it says")


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    at = 0
    opening = re.compile(rb"\$(\w+)[ \t\r]*\n")
    while found := opening.search(data, at):
        name = found[1].decode()
        end = data.find(b"$End" + found[1], found.end())
        if end < 0:
            raise damaged(f"its ${name} section has no end")
        yield name, data[found.end() : end]
        at = end + 1


def _element(kind: int) -> tuple[str, int]:
    if kind not in ELEMENTS:
        raise Unusable(f"has elements of Gmsh's type {kind}, which is not read. Lower their order.")
    return ELEMENTS[kind]


def _nodes_2(numbers: _Numbers) -> Iterator[list[np.ndarray]]:
    count = numbers.line()
    if numbers.name == "Nodes":
        yield numbers.records(count, (INT, 1), (REAL, 3))
        return
    for _ in range(count):  # ParametricNodes: a node's length depends on its entity's dimension
        tag, x, entity = numbers.records(1, (INT, 1), (REAL, 3), (INT, 2))
        numbers.take(REAL, entity[0, 0] % 3)
        yield [tag, x]


def _nodes_4(numbers: _Numbers, old: bool) -> Iterator[list[np.ndarray]]:
    for _ in range(numbers.take(SIZE, 2 if old else 4)[0]):
        entity = numbers.take(INT, 3)
        count = numbers.take(SIZE, 1)[0]
        parameters = (REAL, entity[1 if old else 0] % 3 if entity[2] else 0)
        if old:
            yield numbers.records(count, (INT, 1), (REAL, 3), parameters)[:2]
        else:
            yield [numbers.take(SIZE, count), numbers.records(count, (REAL, 3), parameters)[0]]


def _elements_2(numbers: _Numbers) -> Iterator[Elements]:
    count = numbers.line()
    rest = numbers.take(INT, numbers.left())
    at = 0
    while at < len(rest):
        if numbers.binary:  # a header for some elements, often for just one
            kind, size, n_tags = rest[at : at + 3].tolist()
            width = 1 + n_tags + _element(kind)[1]
            stride = 3 + size * width
            header = [0, 1, 2]
        else:
            kind, n_tags = rest[at + 1 : at + 3].tolist()
            width = 1 + n_tags + _element(kind)[1]
            stride = 2 + width
            header = [1, 2]
        length = run_length(rest, at, stride, header)
        rows = np.delete(rest[at : at + length * stride].reshape(length, stride), header, axis=1)
        rows = rows.reshape(-1, width)
        at = at + length * stride
        count -= len(rows)
        group = rows[:, 1] if n_tags else 0
        yield ELEMENTS[kind][0], np.delete(rows, np.s_[1 : 1 + n_tags], axis=1), group
    if count:
        raise damaged("its $Elements section does not hold as many elements as it says")


def _elements_4(
    numbers: _Numbers, old: bool, groups: dict[tuple[int, int], np.ndarray]
) -> Iterator[Elements]:
    for _ in range(numbers.take(SIZE, 2 if old else 4)[0]):
        (first, second, kind) = numbers.take(INT, 3).tolist()
        count = numbers.take(SIZE, 1)[0]
        shape, n_nodes = _element(kind)
        [rows] = numbers.records(count, (INT if old else SIZE, 1 + n_nodes))
        for group in list(groups.get((second, first) if old else (first, second), [])) or [0]:
            yield shape, rows, abs(int(group))


def _entity_groups(numbers: _Numbers, old: bool) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
    partitioned = numbers.name == "PartitionedEntities"
    if partitioned:
        numbers.take(INT, 2 * numbers.take(SIZE, 2)[1])
    for dim, count in enumerate(numbers.take(SIZE, 4)):
        for _ in range(count):
            tag, *parent = numbers.take(INT, 3 if partitioned else 1).tolist()
            if partitioned:
                numbers.counted(INT)
            numbers.take(REAL, 6 if dim or old else 3)
            groups = numbers.counted(INT)
            if dim:
                numbers.counted(INT)
            if not parent or parent[0] == dim:  # a cut between partitions is in no group
                yield (dim, tag), groups


def _rows_of(tags: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where the wanted tags are, or −1."""
    if len(tags) and (tags == np.arange(1, len(tags) + 1)).all():
        return np.where(wanted <= len(tags), wanted - 1, -1)
    order = np.argsort(tags)
    rows = order[np.searchsorted(tags, wanted, sorter=order).clip(max=len(tags) - 1)]
    return np.where(tags[rows] == wanted, rows, -1)


def _views(name: str, bodies: list[bytes], binary: bool, tags: np.ndarray) -> dict[str, Lazy]:
    def values(parts: list[tuple[bytes, int, int]]) -> np.ndarray:
        read = [
            _Numbers(name, body, binary).records(n, (INT, 1), (REAL, k)) for body, k, n in parts
        ]
        given, data = map(np.concatenate, zip(*read, strict=True))
        return np.pad(data, [(0, 1), (0, 0)], constant_values=np.nan)[_rows_of(given[:, 0], tags)]

    views: dict[str, dict[float, list[tuple[bytes, int, int]]]] = defaultdict(dict)
    for body in bodies:
        lists = []  # of strings, of reals and of integers
        for _ in range(3):
            count, body = body.split(b"\n", 1)
            *items, body = body.split(b"\n", int(count))
            lists.append(items)
        title = decode(b"".join(lists[0][:1])).strip('" \n')
        time = float([*lists[1], b"0"][0])
        views[title].setdefault(time, []).append((body, int(lists[2][1]), int(lists[2][2])))
    return {
        f"{title}@{time:g}" if len(steps) > 1 else title: partial(values, parts)
        for title, steps in views.items()
        for time, parts in steps.items()
    }


def _piece(data: bytes, version: float, binary: bool) -> Piece:
    sections = defaultdict(list)
    for name, body in _sections(data):
        sections[name].append(body)
    groups: dict[tuple[int, int], np.ndarray] = {}
    nodes: list[list[np.ndarray]] = []
    elements: list[Elements] = []
    old = version < 4.1
    for name in ("Entities", "PartitionedEntities", "Nodes", "ParametricNodes", "Elements"):
        for body in sections[name]:
            numbers = _Numbers(name, body, binary, whole=name == "Elements")
            if name.endswith("Entities"):
                groups |= dict(_entity_groups(numbers, old))
            elif name.endswith("Nodes"):
                nodes += _nodes_2(numbers) if version < 4 else _nodes_4(numbers, old)
            else:
                elements += (
                    _elements_2(numbers) if version < 4 else _elements_4(numbers, old, groups)
                )
            numbers.finish()
    if not sections["Elements"] or not nodes:
        raise Unusable("has no nodes or no cells: it is truncated, or was saved before meshing.")

    node_tags = np.concatenate([tags.ravel() for tags, _ in nodes])
    tags = np.concatenate([[], *(rows[:, 0] for _, rows, _ in elements)]).astype(int)
    corner_tags = np.concatenate([[], *(rows[:, 1:].ravel() for _, rows, _ in elements)])
    corners = _rows_of(node_tags, corner_tags.astype(int))
    blocks = []
    row = 0
    at = 0
    for shape, rows, group in elements:
        cells = corners[at : at + rows[:, 1:].size].reshape(rows[:, 1:].shape)
        blocks.append(Block(shape, cells, row + np.arange(len(rows)), group))
        row = row + len(rows)
        at = at + cells.size
    names = re.findall(r'(\d+)\s+(\d+)\s+"(.*)"', decode(b"".join(sections["PhysicalNames"])))
    return Piece(
        np.concatenate([x for _, x in nodes]),
        blocks,
        _views("NodeData", sections["NodeData"], binary, node_tags),
        _views("ElementData", sections["ElementData"], binary, tags),
        group_names={(int(dim), int(number)): name for dim, number, name in names},
    )


def read_gmsh(path: Path) -> list[Piece]:
    data = path.read_bytes()
    if encoding_of(data) != "utf-8-sig" or b"\n" not in data[:4096]:
        data = decode(data).encode()
    if not (
        header := re.search(
            rb"\$MeshFormat\s+([24](?:\.\d)?)\s+([01])\s+(\d)\s*?\n(.{4})", data, re.S
        )
    ):
        if re.match(rb"\W*MeshFormat\s+[24]", data):
            raise damaged("it ends in its header")
        raise Unusable("is not a Gmsh mesh of version 2.2, 4.0 or 4.1. Save it so from Gmsh.")
    binary = header[2] == b"1"
    if binary and (header[3], header[4]) != (b"8", np.int32(1).tobytes()):
        raise Unusable("is binary, from another kind of machine. Save it from Gmsh as text.")
    try:
        return [_piece(data, float(header[1]), binary)]
    except (ValueError, IndexError) as error:
        raise damaged(f"its sections do not follow the format ({error})") from None
