"""VTK's own formats, read by VTK: .vtu, .pvtu, a .pvd of one step, .vti and the legacy .vtk."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
import faulthandler
from functools import partial
from itertools import pairwise
import os
from pathlib import Path
import re
import resource
import tempfile
from typing import Any, NoReturn
import warnings

import numpy as np
import psutil
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkLogger
from vtkmodules.vtkIOXML import vtkXMLImageDataReader, vtkXMLUnstructuredGridReader

from adareg.errors import Unusable, damaged
from adareg.geometry.arrays import VTK_ORDER
from adareg.readers.meshes.pieces import Array, Block, Piece, check_count, numbers_in
from adareg.readers.references import APPENDED, as_utf8, parse_xml, vtk_sources
from adareg.settings.text import decode

MAX_COMPRESSION = 300
"""The memory that reading may take, as a multiple of the file's size."""
PIXEL = 8
VOXEL = 11
"""VTK's numbers for boxes along the axes, whose corners are in another order."""
_TYPES = {
    "vertex": (0, 1, 2),
    "interval": (3, 21, 35, 68, 75),
    "polyline": (4,),
    "triangle": (5, 22, 34, 69, 76),
    "triangle strip": (6,),
    "polygon": (7,),
    "quadrilateral": (PIXEL, 9, 23, 28, 30, 70, 77),
    "tetrahedron": (10, 24, 71, 78),
    "hexahedron": (VOXEL, 12, 25, 29, 33, 72, 79),
    "prism": (13, 15, 16, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37, 74, 81),
    "polyhedron": (41, 42),
}
"""VTK's numbers of cell types, by shape."""
SHAPES = {number: shape for shape, numbers in _TYPES.items() for number in numbers}
MESHIO_TYPES = {
    "int8": "signed_char",
    "uint8": "unsigned_char",
    "int16": "short",
    "uint16": "unsigned_short",
    "int32": "int",
    "uint32": "unsigned_int",
}
"""meshio writes legacy files with names of types that VTK does not know."""


def safely(read: Callable[[], object], size: int, strict: bool = False) -> None:
    """VTK trusts the sizes in a file's binary data, so a child with a limit tries it first.

    If it is `strict`, a warning is a fault too.
    """
    address_space = psutil.Process().memory_info().vms + 2**29 + MAX_COMPRESSION * size
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            child = os.fork()
        if child == 0:
            try:
                faulthandler.disable()
                level = vtkLogger.VERBOSITY_WARNING if strict else vtkLogger.VERBOSITY_ERROR
                vtkLogger.SetStderrVerbosity(level)
                os.dup2(log.fileno(), 2)
                for limit, value in (resource.RLIMIT_CORE, 0), (resource.RLIMIT_AS, address_space):
                    with suppress(ValueError):  # a lower one holds already
                        resource.setrlimit(limit, (value, value))
                read()
            finally:
                os._exit(0)
        crashed = os.waitpid(child, 0)[1]
        log.seek(0)
        error = re.search(r"(?:ERR|WARN)\|(?: \w+ \(\w+\):)? ([^\n\x1b]*)", log.read())
    if error or crashed:
        raise damaged(f"VTK says `{error[1][:200]}`" if error else "its sizes are wrong")
    read()


def _blocks(types: np.ndarray, offsets: np.ndarray, nodes: np.ndarray) -> Iterator[Block]:
    kinds = np.diff(offsets) * 256 + types
    for kind in np.unique(kinds):
        size, number = divmod(int(kind), 256)
        if number not in SHAPES:
            raise Unusable(f"has cells of VTK's type {number}, which is not read. Remesh it.")
        rows = np.flatnonzero(kinds == kind)
        shape = SHAPES[number]
        corners = np.array(VTK_ORDER[shape] if number in (PIXEL, VOXEL) else range(size), int)
        if len(corners) != size:
            raise damaged(f"it has {shape} cells of {size} nodes")
        yield Block(shape, nodes[offsets[rows, None] + corners], rows)


def _arrays(data: Any, at: Any, rows: slice) -> Iterator[Array]:
    """The numeric ones."""

    def values(array: Any) -> np.ndarray:
        return np.asarray(vtk_to_numpy(array)[rows])

    for array in filter(None, map(data.GetArray, range(data.GetNumberOfArrays()))):
        yield Array(array.GetName() or "", at, partial(values, array))


def as_piece(grid: Any, points: slice = slice(0, None), cells: slice = slice(0, None)) -> Piece:
    """The piece of an unstructured grid, or of a run of its points and cells."""
    types = vtk_to_numpy(grid.GetCellTypes())[cells]
    offsets = vtk_to_numpy(grid.GetCells().GetOffsetsArray()).astype(int)
    offsets = offsets[cells.start :][: len(types) + 1]
    nodes = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).astype(int)
    x = vtk_to_numpy(grid.GetPoints().GetData())[points]
    arrays = list(_arrays(grid.GetPointData(), "points", points))
    arrays += _arrays(grid.GetCellData(), "cells", cells)
    return Piece(x, list(_blocks(types, offsets, nodes - points.start)), arrays)


def _output(reader: Any, last: Any, data: bytes, strict: bool = False) -> Any:
    """The output of the last step of a pipeline that starts with this reader."""
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        reader.SetFileName(file.name)
        safely(last.Update, len(data), strict)
    return last.GetOutput()


def _whole_xml(data: bytes) -> bytes:
    """In UTF-8, with any raw data at its end as it is."""
    head, appended, tail = data.partition(APPENDED)
    if appended and b"</VTKFile>" not in tail[-200:]:
        raise damaged("its data has no end")
    return as_utf8(head) + appended + tail


def _has_several_steps() -> NoReturn:
    raise Unusable("has several time steps in one file. Save the one that is meant by itself.")


def _serial(data: bytes, root: Any) -> Iterator[Piece]:
    reader = vtkXMLUnstructuredGridReader()
    grid = _output(reader, reader, _whole_xml(data))
    counts = ("NumberOfPoints", "NumberOfCells")
    sizes = [[piece.get(count, 0) for count in counts] for piece in root.iter("Piece")]
    starts = np.cumsum([[0, 0], *numbers_in(sizes)], axis=0)
    check_count("points", starts[-1, 0], grid.GetNumberOfPoints())
    check_count("cells", starts[-1, 1], grid.GetNumberOfCells())
    changing = set(root.xpath("//DataArray[@TimeStep and @TimeStep != '0']/@Name"))
    if not grid.GetNumberOfCells():
        return
    for pair in pairwise(starts):
        piece = as_piece(grid, *map(slice, *pair))
        unread = partial(replace, load=_has_several_steps)
        yield replace(piece, arrays=[unread(a) if a.name in changing else a for a in piece.arrays])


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
    """The pieces of a .vtu, .pvtu or .pvd file."""
    pieces = list(_pieces(path))
    if not (pieces and path.suffix.lower() == ".vtu"):
        return pieces
    for whole in sorted(path.parent.glob("*.pvtu")):
        with suppress(Unusable, OSError):
            sources = vtk_sources(parse_xml(whole.read_bytes()))
            if path.name in sources and len(sources) > 1:
                pieces[0].warnings.append(
                    f"is one of {len(sources)} pieces. For the whole mesh, name {whole.name}."
                )
    return pieces


def read_legacy(path: Path) -> list[Piece]:
    """The piece of a .vtk file, whatever its kind of grid."""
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


def _covers(extents: np.ndarray, whole: np.ndarray) -> bool:
    """True if these extents (piece, axis, end) together hold every cell of the whole one."""
    cuts = [np.unique([*whole[axis], *extents[:, axis].ravel()]) for axis in range(3)]
    cuts = [own.clip(*ends) for own, ends in zip(cuts, whole, strict=True)]
    middles = np.meshgrid(*((np.r_[c[0], c] + np.r_[c, c[-1]]) / 2 for c in cuts))
    points = np.reshape(middles, (3, -1)).T[:, None]
    return bool(((extents[..., 0] <= points) & (points <= extents[..., 1])).all(2).any(1).all())


def _extent(element: Any, name: str) -> np.ndarray:
    if len(words := element.get(name, "").split()) != 6:
        raise damaged(f"its {name} is not six numbers")
    return numbers_in(words).reshape(3, 2)


def read_image(path: Path) -> list[Piece]:
    """The piece of a .vti file. VTK would fill what its pieces lack with whatever is in memory."""
    root = parse_xml(data := path.read_bytes())
    if root.get("type") != "ImageData" or (image := root.find("ImageData")) is None:
        raise damaged("it holds no whole image")
    data = _whole_xml(data)
    extents = np.array([_extent(piece, "Extent") for piece in image.iter("Piece")])
    if not len(extents) or _covers(extents, _extent(image, "WholeExtent")):
        return _as_unstructured(vtkXMLImageDataReader(), data)
    if len(extents) > 1:
        raise Unusable("has pieces that do not fill its WholeExtent. Save the whole image.")
    own = f'WholeExtent="{" ".join(map(str, extents.ravel()))}"'.encode()
    data = re.sub(rb"""WholeExtent\s*=\s*["'][^"']*["']""", own, data, count=1)
    pieces = _as_unstructured(vtkXMLImageDataReader(), data)
    for piece in pieces:
        piece.warnings.append("holds only a part of its WholeExtent, and only that part is used.")
    return pieces


def _as_unstructured(reader: Any, data: bytes) -> list[Piece]:
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    unstructured = vtkAppendFilter()
    unstructured.SetOutputPointsPrecision(unstructured.DOUBLE_PRECISION)
    unstructured.SetInputConnection(reader.GetOutputPort())
    grid = _output(reader, unstructured, data, strict=True)
    return [as_piece(grid)] if grid.GetNumberOfCells() else []
