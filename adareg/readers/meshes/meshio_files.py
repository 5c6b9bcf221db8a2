"""Formats that meshio reads: what it gives as a piece, and Medit and MED."""

from collections.abc import Callable, Iterator
from contextlib import redirect_stderr, suppress
from functools import partial
import io
from pathlib import Path
import re
import tempfile
from typing import Any

import meshio
import numpy as np

from adareg.errors import Unusable, damaged
from adareg.readers.meshes.pieces import Array, Block, Group, Piece, by_value
from adareg.settings.text import decode

SHAPES = {"line": "interval", "quad": "quadrilateral", "tetra": "tetrahedron", "wedge": "prism"}
"""Where meshio has another name for a shape."""
MEDIT_CELLS = "Triangles|Quadrilaterals|Tetrahedra|Prisms|Pentahedra|Pyramids|Hexah?edra|Poly\\w+"
SKIPPED_CELLS = re.compile(rf"Gmf({MEDIT_CELLS})\w*")
"""In what meshio prints as it passes over a part of a binary Medit file."""


def through_meshio(read: Callable[[str], Any], content: bytes, suffix: str) -> tuple[Any, str]:
    """The mesh, and what meshio has printed. It gets a copy, as it would read files beside it."""
    with tempfile.TemporaryDirectory() as folder, redirect_stderr(io.StringIO()) as printed:
        copy = Path(folder) / f"mesh{suffix}"
        copy.write_bytes(content)
        try:
            return read(str(copy)), printed.getvalue()
        except Exception as error:  # it raises whatever its parsing runs into
            raise Unusable(
                f"cannot be read by meshio ({type(error).__name__}: {str(error)[:100]}). "
                "If it is whole, open it in Gmsh and save it as .msh."
            ) from None


def blocks_of(mesh: Any) -> list[Block]:
    """The blocks of a mesh from meshio."""
    names = [cells.type.rstrip("0123456789") for cells in mesh.cells]  # less any count of nodes
    ends = np.cumsum([len(cells) for cells in mesh.cells])
    return [
        Block(SHAPES.get(name, name), c.data.astype(int), np.arange(end - len(c), end))
        for name, c, end in zip(names, mesh.cells, ends, strict=True)
        if len(c)
    ]


def read_medit(path: Path) -> list[Piece]:
    """The one piece of a .mesh or .meshb file. Its cells' references are groups."""
    content = path.read_bytes()
    if path.suffix.lower() == ".mesh":
        text = decode(content)
        if "MeshVersionFormatted" not in text:
            raise Unusable("is not in Medit's format. Have its program save it as .msh or .vtu.")
        if not re.search(r"(?m)^\s*End\b", text):
            raise damaged("it has no `End`")
        if skipped := re.search(rf"(?m)^\s*(?:{MEDIT_CELLS})[PQ]\d\b", text):
            raise Unusable(
                f"has {skipped[0].strip()} cells, which are not read. Lower their order."
            )
        # meshio refuses the sections that it does not know, and none of the others holds cells.
        sections = re.split(r"(?m)^(?=[ \t]*[A-Za-z])", text)
        needed = rf"\s*(MeshVersionFormatted|Dimension|Vertices|Edges|{MEDIT_CELLS}|End)\b"
        text = "".join(section for section in sections if re.match(needed, section))
        # It wants each count on a line of its own, and reads version 1 in single precision.
        text = re.sub(r"(?m)^\s*([A-Za-z]+)\s+(\d+)[ \t]*$", r"\1\n\2", text)
        content = re.sub(r"(MeshVersionFormatted)\s+\d", r"\1 2", text).encode()
    mesh, printed = through_meshio(meshio.medit.read, content, path.suffix.lower())
    if "End-of-file" in printed:
        raise damaged("it has no end")
    if skipped := SKIPPED_CELLS.search(printed):
        raise Unusable(f"has {skipped[0]} cells, which are not read. Lower their order.")
    references = np.concatenate([[], *mesh.cell_data["medit:ref"]])
    groups = [Group(rows, number=number) for number, rows in by_value(references)]
    return [Piece(mesh.points, blocks_of(mesh), groups=groups)]


def _med_groups(families: np.ndarray, names: dict[int, list[str]], at: Any) -> Iterator[Group]:
    """Each cell or point is of one family, which lists the groups that it is in."""
    for number, members in by_value(families):
        yield from (Group(members, name, at=at) for name in names.get(number, []))
        if at == "cells":
            yield Group(members, number=number)


def _on_all_cells(parts: list[np.ndarray]) -> np.ndarray:
    if any(part.ndim > 2 for part in parts):
        raise Unusable("has that field at Gauss points. Save it at the nodes or on the cells.")
    return np.concatenate(parts)


def _med_array(label: str, at: Any, load: Callable[[], np.ndarray]) -> Array:
    """meshio names a step as in `T[2] - 0.5`."""
    if step := re.fullmatch(r"(.*)\[(\d+)\] - (\S+)", label):
        return Array(step[1], at, load, int(step[2]), float(step[3]))
    return Array(label, at, load)


def _without_bare_families(content: bytes) -> bytes:
    """meshio fails on a family that is in no group. Its cells still have its number."""
    import h5py

    # If the file is damaged, meshio will say so.
    with suppress(OSError, KeyError, RuntimeError, ValueError, TypeError, AttributeError):
        with h5py.File(copy := io.BytesIO(content), "r+") as file:
            kinds = (mesh.get(kind) for mesh in file["FAS"].values() for kind in ("ELEME", "NOEUD"))
            for families in filter(None, kinds):
                for name in [name for name in families if "GRO" not in families[name]]:
                    del families[name]
        return copy.getvalue()
    return content


def read_med(path: Path) -> list[Piece]:
    """The one piece of a MED file, with its groups and its fields."""
    mesh, _ = through_meshio(meshio.med.read, _without_bare_families(path.read_bytes()), ".med")
    of_cells = np.concatenate([[], *mesh.cell_data.pop("cell_tags", [])])
    of_points = mesh.point_data.pop("point_tags", np.empty(0))
    groups = list(_med_groups(of_cells, mesh.cell_tags, "cells"))
    groups += _med_groups(of_points, mesh.point_tags, "points")
    arrays = [_med_array(name, "points", values.copy) for name, values in mesh.point_data.items()]
    for name, parts in mesh.cell_data.items():
        arrays.append(_med_array(name, "cells", partial(_on_all_cells, parts)))
    return [Piece(mesh.points, blocks_of(mesh), arrays, groups)]
