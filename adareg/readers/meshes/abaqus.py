"""Abaqus input files, through meshio. Element sets, node sets and surfaces are tags.

meshio stops at a comment, keeps only the last of several blocks of nodes, knows few types of
element, and confuses sets. So it is given the file in a plain form, and its counts are checked.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import starmap
from pathlib import Path
import re

import meshio
import numpy as np

from adareg.errors import Unusable, damaged
from adareg.readers.meshes.meshio_files import blocks_of, through_meshio
from adareg.readers.meshes.pieces import Block, Group, Piece, numbers_in
from adareg.readers.references import ABAQUS_INCLUDE, abaqus_text

TYPES = {
    r"(?:[DA]?C3D|DCC3D)(\d+)": {4: "C3D4", 6: "C3D6", 8: "C3D8", 10: "C3D10", 20: "C3D20"},
    r"(?:CP[SE]G?|[DA]?C2D|[DA]?CAX|D?S|M3D|R3D)(\d)": {3: "S3", 4: "S4", 6: "CPE6", 8: "S8R"},
    r"(?:T[23]D|DC1D|R2D)(\d)": {2: "T3D2", 3: "T3D3"},
}
"""For a family of elements and their count of nodes, one of the same shape that meshio knows."""
FACES = {
    "triangle": ("interval", [[0, 1], [1, 2], [2, 0]]),
    "quadrilateral": ("interval", [[0, 1], [1, 2], [2, 3], [3, 0]]),
    "tetrahedron": ("triangle", [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]),
    "hexahedron": (
        "quadrilateral",
        [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
    ),
}
"""The shape and the corners of the faces S1, S2, …, as Abaqus's element library numbers them."""
MOVING = ("instance", "system", "ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")
"""Keywords whose data makes or moves nodes and elements."""
FLATTEN = "Export one part as a flat mesh, such as Abaqus/CAE's orphan mesh, or convert it to .vtu."
NAMED_BY = {"node": "nset", "nset": "nset", "element": "elset", "elset": "elset", "surface": "name"}
"""The option by which each keyword names a set."""
IN_PART_AFTER = {"part": True, "end part": False, "instance": True, "end instance": False}
"""Whether the sets that follow such a keyword are the part's. Otherwise they are the assembly's."""
MAX_INCLUDES = 10
"""A deeper nest of files is taken for a circle."""


@dataclass(frozen=True)
class _Keyword:
    name: str
    options: dict[str, str]
    data: str

    @property
    def items(self) -> list[str]:
        return [item.strip(' "') for item in re.split(r"[,\n]", self.data) if item.strip()]

    def option(self, name: str) -> str:
        if name not in self.options:
            raise damaged(f"a *{self.name} has no {name}")
        return self.options[name]


def _text(path: Path, depth: int = 0) -> str:
    def included(line: re.Match[str]) -> str:
        if depth == MAX_INCLUDES or not (path.parent / line[1]).is_file():
            raise Unusable(f"includes {line[1]}, which is missing or includes itself. Mend that.")
        return _text(path.parent / line[1], depth + 1).rstrip()

    return ABAQUS_INCLUDE.sub(included, abaqus_text(path))


def _keywords(text: str) -> Iterator[_Keyword]:
    for section in re.split(r"(?m)^[ \t]*\*", text)[1:]:
        line, _, data = section.partition("\n")
        name, *options = (option.partition("=") for option in line.split(","))
        given = {key.strip().lower(): value.strip(' "') for key, _, value in options}
        yield _Keyword(name[0].strip().lower(), given, re.sub(r"(?m),[ \t]*$", "", data))


def _with_distinct_names(keywords: list[_Keyword]) -> list[_Keyword]:
    """A name that the part and the assembly both define becomes INSTANCE.NAME and ASSEMBLY.NAME."""
    instance = next((k.options.get("name", "") for k in keywords if k.name == "instance"), "")
    prefix = {True: f"{instance.upper() or 'PART'}.", False: "ASSEMBLY."}
    scoped = []
    defined: dict[bool, set[str]] = {True: set(), False: set()}
    in_part = False
    for keyword in keywords:
        in_part = IN_PART_AFTER.get(keyword.name, in_part)
        scoped.append((keyword, in_part))
        if (option := NAMED_BY.get(keyword.name, "")) in keyword.options:
            defined[in_part].add(keyword.options[option].upper())
    twice = defined[True] & defined[False]

    def distinct(name: str, in_part: bool) -> str:
        if name.upper().startswith(prefix[True]):  # as the assembly refers to what the part has
            name, in_part = name[len(prefix[True]) :], True
        return prefix[in_part] + name if name.upper() in twice else name

    def renamed(keyword: _Keyword, in_part: bool) -> _Keyword:
        if (option := NAMED_BY.get(keyword.name, "")) not in keyword.options:
            return keyword
        options = keyword.options | {option: distinct(keyword.options[option], in_part)}
        if keyword.name in ("node", "element"):
            return replace(keyword, options=options)
        in_part |= "instance" in options
        data = re.sub(r'[^,\s"][^,\n"]*', lambda m: distinct(m[0].strip(), in_part), keyword.data)
        return _Keyword(keyword.name, options, data)

    return list(starmap(renamed, scoped))


def _known_type(name: str) -> str:
    for family, by_count in TYPES.items():
        if (found := re.match(family, name.upper())) and int(found[1]) in by_count:
            return by_count[int(found[1])]
    return name.upper()


def _numbers(keyword: _Keyword) -> np.ndarray:
    """The numbers of a set's members."""
    if "generate" not in keyword.options:
        return np.array([item for item in keyword.items if item.isdigit()], dtype=int)
    members = [np.empty(0, dtype=int)]
    for line in keyword.data.splitlines():
        numbers = [*numbers_in(line.split(",")), 1]
        if len(numbers) < 3 or numbers[2] == 0:
            raise damaged(f"a set is generated from `{line.strip()}`, which is no range")
        first, last, stride = numbers[:3]
        members.append(np.arange(first, last + 1, stride))
    return np.concatenate(members)


def _sets(keywords: list[_Keyword], kind: str, numbers: list[np.ndarray]) -> dict[str, np.ndarray]:
    """Their members' places among all nodes or elements, of which each block has these numbers."""
    of_blocks = iter(numbers)
    sets: dict[str, list[np.ndarray]] = defaultdict(list)
    for keyword in keywords:
        name = keyword.options.get(kind, "").upper()
        if keyword.name == {"nset": "node", "elset": "element"}[kind]:
            sets[name].append(next(of_blocks))
        elif keyword.name == kind:
            named = [sets.get(item.upper(), []) for item in keyword.items if not item.isdigit()]
            sets[name] += [_numbers(keyword), *(part for parts in named for part in parts)]
    every = np.concatenate(numbers)
    sets.pop("", None)  # blocks that name no set
    return {name: np.flatnonzero(np.isin(every, np.hstack(own))) for name, own in sets.items()}


def _surfaces(
    keywords: list[_Keyword], x: np.ndarray, blocks: list[Block], sets: dict[str, np.ndarray]
) -> Iterator[Piece]:
    """Each line of a surface names a set of elements, or one element, and which face of it."""
    surfaces = [keyword for keyword in keywords if keyword.name == "surface"]
    with_faces = [block for block in blocks if block.shape in FACES]
    for surface in surfaces:
        for members, face in re.findall(r'(?im)^\s*"?([^,"]+)"?\s*,\s*S(\d)', surface.data):
            if (elements := sets.get(members.strip().upper())) is None:
                raise damaged(f"a surface names `{members.strip()}`, which it does not define")
            for block in with_faces:
                shape, faces = FACES[block.shape]
                chosen = block.nodes[np.isin(block.rows, elements)]
                if not len(chosen):
                    continue
                if not 1 <= int(face) <= len(faces):
                    raise damaged(f"a surface names the face S{face} of a {block.shape}")
                rows = np.arange(len(chosen))
                side = Block(shape, chosen[:, faces[int(face) - 1]], rows)
                yield Piece(x, [side], groups=[Group(rows, surface.option("name").upper())])


def read_abaqus(path: Path) -> list[Piece]:
    """The elements of an input file as one piece, and a piece for each surface."""
    keywords = _with_distinct_names(list(_keywords(_text(path))))
    moving = [f"*{k.name}" for k in keywords if k.name in MOVING and k.data.strip()]
    if moving or sum(keyword.name == "instance" for keyword in keywords) > 1:
        raise Unusable(f"builds its mesh with {[*moving, 'several instances'][0]}. {FLATTEN}")
    nodes = [keyword for keyword in keywords if keyword.name == "node"]
    elements = [keyword for keyword in keywords if keyword.name == "element" and keyword.data]
    if not (nodes and elements):
        raise Unusable("has no *Node or no *Element. Name the file that has the mesh.")
    plain = "*NODE\n" + "".join(keyword.data for keyword in nodes)
    plain += "".join(f"*ELEMENT, TYPE={_known_type(k.option('type'))}\n{k.data}" for k in elements)
    mesh, _ = through_meshio(meshio.abaqus.read, plain.encode(), ".inp")
    node_numbers = [np.array(re.findall(r"(?m)^\s*(\d+)", k.data), dtype=int) for k in nodes]
    element_numbers = [
        numbers_in(keyword.items[:: 1 + cells.data.shape[1]])
        for keyword, cells in zip(elements, mesh.cells, strict=True)
    ]
    for numbers in map(np.concatenate, (node_numbers, element_numbers)):
        if len(np.unique(numbers)) < len(numbers):
            raise Unusable(f"numbers nodes or elements twice, as several parts do. {FLATTEN}")
    kept = [keyword for keyword in keywords if keyword.name != "element" or keyword.data]
    of_cells = _sets(kept, "elset", element_numbers)
    groups = [Group(rows, name) for name, rows in of_cells.items()]
    groups += [Group(rows, n, at="points") for n, rows in _sets(kept, "nset", node_numbers).items()]
    warnings = []
    if any("AX" in keyword.option("type").upper() for keyword in elements):
        warnings = ["has axisymmetric elements, but the equation is solved in the plane."]
    blocks = blocks_of(mesh)
    singly = {str(number): np.array([row]) for row, number in enumerate(np.hstack(element_numbers))}
    surfaces = _surfaces(keywords, mesh.points, blocks, singly | of_cells)
    return [Piece(mesh.points, blocks, groups=groups, warnings=warnings), *surfaces]
