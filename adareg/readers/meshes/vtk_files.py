"""VTK's own formats, read by VTK: .vtu, .pvtu, a .pvd of one step, .vti and the legacy .vtk."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
import re
import tempfile
from typing import Any, NoReturn

import numpy as np
from vtkmodules.vtkIOXML import vtkXMLImageDataReader, vtkXMLUnstructuredGridReader

from adareg.errors import Unusable
from adareg.readers.meshes.pieces import Piece, check_count, damaged
from adareg.readers.meshes.vtk_grids import as_piece, safely
from adareg.readers.references import APPENDED, as_utf8, parse_xml, vtk_sources
from adareg.settings.text import decode

MESHIO_TYPES = {
    "int8": "signed_char",
    "uint8": "unsigned_char",
    "int16": "short",
    "uint16": "unsigned_short",
    "int32": "int",
    "uint32": "unsigned_int",
}
"""meshio writes legacy files with names of types that VTK does not know."""


def _output(reader: Any, last: Any, data: bytes, strict: bool = False) -> Any:
    """The output of the last step of a pipeline that starts with this reader."""
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        reader.SetFileName(file.name)
        safely(last.Update, len(data), strict)
    return last.GetOutput()


def _has_several_steps() -> NoReturn:
    raise Unusable("has several time steps in one file. Save the one that is meant by itself.")


def _serial(data: bytes, root: Any) -> Iterator[Piece]:
    head, appended, tail = data.partition(APPENDED)
    if appended and b"</VTKFile>" not in tail[-200:]:
        raise damaged("its data has no end")
    reader = vtkXMLUnstructuredGridReader()
    grid = _output(reader, reader, as_utf8(head) + appended + tail)
    sizes = [
        [piece.get(f"NumberOf{what}", 0) for what in ("Points", "Cells")]
        for piece in root.iter("Piece")
    ]
    starts = np.cumsum([[0, 0], *np.array(sizes, dtype=int)], axis=0)
    check_count("points", starts[-1, 0], grid.GetNumberOfPoints())
    check_count("cells", starts[-1, 1], grid.GetNumberOfCells())
    changing = set(root.xpath("//DataArray[@TimeStep and @TimeStep != '0']/@Name"))
    for pair in pairwise(starts) if grid.GetNumberOfCells() else []:
        piece = as_piece(grid, *map(slice, *pair))
        arrays = [
            replace(array, load=_has_several_steps) if array.name in changing else array
            for array in piece.arrays
        ]
        yield replace(piece, arrays=arrays)


def _pieces(path: Path, depth: int = 0) -> Iterator[Piece]:
    root = parse_xml(data := path.read_bytes())
    if len(set(root.xpath("Collection/DataSet/@timestep"))) > 1:
        raise Unusable("is a time series. Name the .vtu or .pvtu file of one step.")
    if root.get("type") == "UnstructuredGrid":
        yield from _serial(data, root)
    elif root.get("type") not in ("PUnstructuredGrid", "Collection") or depth > 1:
        raise Unusable(
            f"holds a {root.get('type')}. Apply Append Datasets in ParaView, and save that."
        )
    for source in (path.parent / name for name in vtk_sources(root)):
        if not source.is_file():
            raise Unusable(f"keeps a piece in {source}, which is missing. Copy that too.")
        try:
            yield from _pieces(source, depth + 1)
        except Unusable as problem:
            raise Unusable(f"its piece {source.name} {problem}") from None


def read_vtu(path: Path) -> list[Piece]:
    try:
        pieces = list(_pieces(path))
    except (ValueError, IndexError) as error:
        raise damaged(f"its cells do not follow the format ({error})") from None
    for whole in sorted(path.parent.glob("*.pvtu")) if path.suffix.lower() == ".vtu" else []:
        with suppress(Unusable, OSError, IndexError):
            sources = vtk_sources(parse_xml(whole.read_bytes()))
            if path.name in sources and len(sources) > 1:
                remedy = f"For the whole mesh, name {whole.name}."
                pieces[0].warnings.append(f"is one of {len(sources)} pieces. {remedy}")
    return pieces


def read_legacy(path: Path) -> list[Piece]:
    from vtkmodules.vtkIOLegacy import vtkDataSetReader

    data = path.read_bytes()
    if not re.search(rb"(?im)^binary\s*$", data[:1024]):
        data = decode(data).encode()
    for given, known in MESHIO_TYPES.items():
        data = data.replace(f" vtktype{given}".encode(), f" {known}".encode())
    reader = vtkDataSetReader()
    for kind in ("Scalars", "Vectors", "Fields"):  # otherwise it reads only the first of each
        getattr(reader, f"ReadAll{kind}On")()
    pieces = _as_unstructured(reader, data)
    if declared := re.search(rb"(?im)^cell_types +(\d+)", data):
        check_count("cells", int(declared[1]), sum(len(b.rows) for p in pieces for b in p.blocks))
    return pieces


def read_image(path: Path) -> list[Piece]:
    head, appended, tail = (data := path.read_bytes()).partition(APPENDED)
    if parse_xml(data).get("type") != "ImageData" or (
        appended and b"</VTKFile>" not in tail[-200:]
    ):
        raise damaged("it holds no whole image")
    return _as_unstructured(vtkXMLImageDataReader(), as_utf8(head) + appended + tail)


def _as_unstructured(reader: Any, data: bytes) -> list[Piece]:
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    unstructured = vtkAppendFilter()
    unstructured.SetInputConnection(reader.GetOutputPort())
    grid = _output(reader, unstructured, data, strict=True)
    try:
        return [as_piece(grid)] if grid.GetNumberOfCells() else []
    except (ValueError, IndexError) as error:
        raise damaged(f"its cells do not follow the format ({error})") from None
