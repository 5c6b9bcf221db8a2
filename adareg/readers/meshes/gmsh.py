"""Gmsh's formats 2.2, 4.0 and 4.1, as text or binary.

Gmsh's own Python module needs system libraries for its windows, and meshio loses parts of a file.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
import re

import numpy as np

from adareg.errors import Unusable, damaged
from adareg.readers.meshes import gmsh_sections, pieces
from adareg.readers.meshes.gmsh_sections import INT, REAL, SIZE, VIEWS, Numbers, rows_of, view
from adareg.readers.meshes.pieces import SHAPE_DIMENSIONS, Block, Group, Piece, by_value
from adareg.settings.text import decode, encoding_of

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
"""Gmsh's numbers of element types by shape, each with its count of nodes."""
ELEMENTS = {kind: (shape, n) for shape, kinds in _NODE_COUNTS.items() for kind, n in kinds.items()}


@dataclass(frozen=True)
class _Elements:
    shape: str
    rows: np.ndarray
    """For each, its tag and those of its nodes."""
    groups: list[tuple[int, np.ndarray]]
    """The number of each physical group, and the rows that are in it."""
    partitions: set[int]


@dataclass(frozen=True)
class _Entity:
    groups: Sequence[int] = ()
    partitions: Sequence[int] = ()


def _element(kind: int) -> tuple[str, int]:
    if kind not in ELEMENTS:
        raise Unusable(f"has elements of Gmsh's type {kind}, which is not read. Lower their order.")
    return ELEMENTS[kind]


def _nodes_2(numbers: Numbers) -> Iterator[list[np.ndarray]]:
    count = numbers.line()
    if numbers.name == "Nodes":
        yield numbers.records(count, (INT, 1), (REAL, 3))
        return
    for _ in range(count):  # ParametricNodes: a node's length depends on its entity's dimension
        tag, x, entity = numbers.records(1, (INT, 1), (REAL, 3), (INT, 2))
        numbers.take(REAL, entity[0, 0] % 3)
        yield [tag, x]


def _nodes_4(numbers: Numbers, old: bool) -> Iterator[list[np.ndarray]]:
    for _ in range(numbers.take(SIZE, 2 if old else 4)[0]):
        entity = numbers.take(INT, 3)
        count = numbers.take(SIZE, 1)[0]
        parameters = (REAL, entity[1 if old else 0] % 3 if entity[2] else 0)
        if old:
            yield numbers.records(count, (INT, 1), (REAL, 3), parameters)[:2]
        else:
            yield [numbers.take(SIZE, count), numbers.records(count, (REAL, 3), parameters)[0]]


def _elements_2(numbers: Numbers) -> Iterator[_Elements]:
    count = numbers.line()
    rest = numbers.take(INT, numbers.left())
    at = 0
    while at < len(rest):
        if len(first := rest[at : at + 3].tolist()) < 3 or min(first[1:]) < 0:
            raise damaged("its $Elements section has a broken element")
        if numbers.binary:  # a header for some elements, often for just one
            kind, size, n_tags = first
            width = 1 + n_tags + _element(kind)[1]
            stride = 3 + size * width
            header = [0, 1, 2]
        else:
            _, kind, n_tags = first
            width = 1 + n_tags + _element(kind)[1]
            stride = 2 + width
            header = [1, 2]
        length = pieces.run_length(rest, at, stride, header)
        rows = np.delete(rest[at : at + length * stride].reshape(length, stride), header, axis=1)
        rows = rows.reshape(-1, width)
        at += length * stride
        count -= len(rows)
        # The tags are the group, the entity, the count of partitions, and the owner among them.
        groups = by_value(rows[:, 1]) if n_tags else []
        owners = set(np.unique(rows[:, 4]).tolist()) if n_tags > 3 else set()
        rows = np.delete(rows, np.s_[1 : 1 + n_tags], axis=1)
        yield _Elements(ELEMENTS[kind][0], rows, groups, owners)
    if count:
        raise damaged("its $Elements section does not hold as many elements as it says")


def _elements_4(
    numbers: Numbers, old: bool, entities: dict[tuple[int, int], _Entity]
) -> Iterator[_Elements]:
    for _ in range(numbers.take(SIZE, 2 if old else 4)[0]):
        first, second, kind = numbers.take(INT, 3).tolist()
        count = numbers.take(SIZE, 1)[0]
        shape, n_nodes = _element(kind)
        [rows] = numbers.records(count, (INT if old else SIZE, 1 + n_nodes))
        entity = entities.get((second, first) if old else (first, second), _Entity())
        groups = [(abs(group), np.arange(count)) for group in entity.groups]
        yield _Elements(shape, rows, groups, set(entity.partitions))


def _entities(numbers: Numbers, old: bool) -> Iterator[tuple[tuple[int, int], _Entity]]:
    partitioned = numbers.name == "PartitionedEntities"
    if partitioned:
        numbers.take(INT, 2 * numbers.take(SIZE, 2)[1])
    for dim, count in enumerate(numbers.take(SIZE, 4)):
        for _ in range(count):
            tag, *parent = numbers.take(INT, 3 if partitioned else 1).tolist()
            partitions = numbers.counted(INT).tolist() if partitioned else []
            numbers.take(REAL, 6 if dim or old else 3)
            groups = numbers.counted(INT).tolist()
            if dim:
                numbers.counted(INT)
            if not parent or parent[0] == dim:  # a cut between partitions is in no group
                yield (dim, tag), _Entity(groups, partitions)


def _groups(elements: list[_Elements], names: bytes) -> Iterator[Group]:
    """Version 2 writes 0 for no group. It is a group if it has a name, or if there are others."""
    found = re.findall(r'(\d+)\s+(\d+)\s+"(.*)"', decode(names))
    name_of = {(int(dim), int(number)): name for dim, number, name in found}
    has_others = {SHAPE_DIMENSIONS[e.shape] for e in elements for number, _ in e.groups if number}
    start = 0
    for some in elements:
        dim = SHAPE_DIMENSIONS[some.shape]
        for number, rows in some.groups:
            if dim in has_others or (dim, number) in name_of:
                yield Group(start + rows, name_of.get((dim, number)), number)
        start += len(some.rows)


def _warnings(sections: dict[str, list[bytes]], owners: set[int], binary: bool) -> Iterator[str]:
    name = "PartitionedEntities"
    declared = [Numbers(name, body, binary).take(SIZE, 1)[0] for body in sections[name]]
    # Version 2 does not say how many there are, but nobody cuts a mesh into one.
    if owners and len(owners) < max(declared or [2, *owners]):
        yield (
            f"holds only the partition(s) {', '.join(map(str, sorted(owners)))} of a mesh. "
            "For the whole, save it without Mesh.PartitionSplitMeshFiles."
        )
    if any(body.strip(b"0\0 \t\r\n") for body in sections["Periodic"]):
        yield (
            "pairs some of its walls as periodic, which is not supported. "
            "They get the conditions in `boundary`, or else u = 0."
        )


def _piece(data: bytes, version: float, binary: bool) -> Piece:
    sections = defaultdict(list)
    for name, body in gmsh_sections.sections_of(data):
        sections[name].append(body)
    entities: dict[tuple[int, int], _Entity] = {}
    nodes: list[list[np.ndarray]] = []
    elements: list[_Elements] = []
    old = version < 4.1
    for name in ("Entities", "PartitionedEntities", "Nodes", "ParametricNodes", "Elements"):
        for body in sections[name]:
            numbers = Numbers(name, body, binary, whole=name == "Elements")
            if name.endswith("Entities"):
                entities |= dict(_entities(numbers, old))
            elif name.endswith("Nodes"):
                nodes += _nodes_2(numbers) if version < 4 else _nodes_4(numbers, old)
            elif version < 4:
                elements += _elements_2(numbers)
            else:
                elements += _elements_4(numbers, old, entities)
            numbers.finish()
    if not elements or not nodes:
        raise Unusable("has no nodes or no cells: it is truncated, or was saved before meshing.")

    node_tags = np.concatenate([tags.ravel() for tags, _ in nodes])
    tags = np.concatenate([some.rows[:, 0] for some in elements]).astype(int)
    of_kind = defaultdict(list)
    start = 0
    for some in elements:
        rows = start + np.arange(len(some.rows))
        of_kind[some.shape, some.rows.shape[1]].append((some.rows[:, 1:], rows))
        start += len(rows)
    blocks = []
    for (shape, _), parts in of_kind.items():
        corner_tags, rows = map(np.concatenate, zip(*parts, strict=True))
        blocks.append(Block(shape, rows_of(node_tags, corner_tags.astype(int)), rows))
    dim = max(block.dim for block in blocks)
    owners = {n for e in elements if SHAPE_DIMENSIONS[e.shape] == dim for n in e.partitions}
    views = [
        view(name, body, binary, node_tags if name == "NodeData" else tags)
        for name in VIEWS
        for body in sections[name]
    ]
    x = np.concatenate([points for _, points in nodes])
    groups = list(_groups(elements, b"".join(sections["PhysicalNames"])))
    return Piece(x, blocks, views, groups, warnings=list(_warnings(sections, owners, binary)))


def read_gmsh(path: Path) -> list[Piece]:
    """The one piece of a .msh file, with its physical groups and its views."""
    data = path.read_bytes()
    if encoding_of(data) != "utf-8-sig" or b"\n" not in data[:4096]:
        data = decode(data).encode()
    header = re.search(rb"\$MeshFormat\s+([24](?:\.\d+)?)\s+([01])\s+(\d)\s*?\n(.{4})", data, re.S)
    if not header:
        if re.match(rb"\W*MeshFormat\s+[24]", data):
            raise damaged("it ends in its header")
        if re.match(rb"\s*\d+[ \t]+\d+[ \t]+\d+\s*\n", data):
            raise Unusable(
                'seems to be FreeFem\'s. Have that save it by `savemesh(Th, "NAME.mesh")`.'
            )
        raise Unusable(
            "is not a Gmsh mesh of version 2.2, 4.0 or 4.1. "
            "Have the program that wrote it save it so, or as .vtu."
        )
    binary = header[2] == b"1"
    if binary and (header[3], header[4]) != (b"8", np.int32(1).tobytes()):
        raise Unusable("is binary, from another kind of machine. Save it from Gmsh as text.")
    return [_piece(data, float(header[1]), binary)]
