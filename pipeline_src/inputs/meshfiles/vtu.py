"""VTK's unstructured grids, read by VTK: .vtu, .pvtu, and a .pvd of one step."""

import faulthandler
import os
import re
import resource
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkLogger
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from pipeline_src.errors import Unusable, warn
from pipeline_src.geometry.cells import VTK_ORDER
from pipeline_src.inputs.meshfiles.pieces import Block, Lazy, Piece, damaged
from pipeline_src.storage.references import APPENDED, as_utf8, parse_xml, vtk_sources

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
"""By shape, VTK's numbers of cell types."""
SHAPES = {number: shape for shape, numbers in _TYPES.items() for number in numbers}


def _complaint(reader: Any, size: int) -> str | None:
    """VTK trusts the sizes in a file's binary data, so a child with a limit tries it first."""
    room = psutil.Process().memory_info().vms + 2**29 + MAX_COMPRESSION * size
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            child = os.fork()
        if child == 0:
            try:
                faulthandler.disable()
                vtkLogger.SetStderrVerbosity(
                    vtkLogger.VERBOSITY_ERROR
                )  # all that it says of errors
                os.dup2(log.fileno(), 2)
                for limit, value in (resource.RLIMIT_CORE, 0), (resource.RLIMIT_AS, room):
                    with suppress(ValueError):  # a lower one holds already
                        resource.setrlimit(limit, (value, value))
                reader.Update()
            finally:
                os._exit(0)
        crashed = os.waitpid(child, 0)[1]
        log.seek(0)
        error = re.search(r"ERR\|(?: \w+ \(\w+\):)? ([^\n\x1b]*)", log.read())
    return f"VTK says `{error[1][:200]}`" if error else "its sizes are wrong" if crashed else None


def _grid(data: bytes) -> Any:
    head, appended, tail = data.partition(APPENDED)
    if appended and b"</VTKFile>" not in tail[-200:]:
        raise damaged("its data has no end")
    with tempfile.NamedTemporaryFile(suffix=".vtu") as file:
        file.writelines([as_utf8(head), appended, tail])
        file.flush()
        reader = vtkXMLUnstructuredGridReader()
        reader.SetFileName(file.name)
        if complaint := _complaint(reader, len(data)):
            raise damaged(complaint)
        reader.Update()
    return reader.GetOutput()


def _blocks(types: np.ndarray, offsets: np.ndarray, nodes: np.ndarray) -> Iterator[Block]:
    kinds = np.diff(offsets) * 256 + types
    for kind in np.unique(kinds):
        size, number = divmod(int(kind), 256)
        if number not in SHAPES:
            raise Unusable(f"has cells of VTK's type {number}, which is not read. Remesh it.")
        rows = np.flatnonzero(kinds == kind)
        shape = SHAPES[number]
        corners = np.array(VTK_ORDER[shape] if number in (PIXEL, VOXEL) else range(size), int)
        yield Block(shape, nodes[offsets[rows, None] + corners], rows)


def _arrays(data: Any, rows: slice) -> dict[str, Lazy]:
    """The numeric ones. Where a resampling missed the source, the values are missing."""
    arrays = [data.GetArray(index) for index in range(data.GetNumberOfArrays())]
    valid = data.GetArray("vtkValidPointMask")

    def values(array: Any) -> np.ndarray:
        result = vtk_to_numpy(array)[rows]
        return np.where(vtk_to_numpy(valid)[rows], result.T, np.nan).T if valid else result

    named = {array.GetName() or "": array for array in arrays if array is not None}
    return {name: partial(values, array) for name, array in named.items() if name[:3] != "vtk"}


def _serial(data: bytes, root: Any) -> Iterator[Piece]:
    grid = _grid(data)
    sizes = [
        [piece.get(f"NumberOf{what}", 0) for what in ("Points", "Cells")]
        for piece in root.iter("Piece")
    ]
    starts = np.cumsum([[0, 0], *np.array(sizes, dtype=int)], axis=0)
    if (found := [grid.GetNumberOfPoints(), grid.GetNumberOfCells()]) != starts[-1].tolist():
        raise damaged(f"it declares {starts[-1].tolist()} points and cells, and holds {found}")
    if not found[1]:
        return
    x = vtk_to_numpy(grid.GetPoints().GetData())
    types = vtk_to_numpy(grid.GetCellTypes())
    offsets = vtk_to_numpy(grid.GetCells().GetOffsetsArray()).astype(int)
    nodes = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).astype(int)
    for points, cells in (map(slice, *pair) for pair in pairwise(starts)):
        yield Piece(
            x[points],
            list(
                _blocks(types[cells], offsets[cells.start : cells.stop + 1], nodes - points.start)
            ),
            _arrays(grid.GetPointData(), points),
            _arrays(grid.GetCellData(), cells),
        )


def _pieces(path: Path, depth: int = 0) -> Iterator[Piece]:
    root = parse_xml(data := path.read_bytes())
    if len(set(root.xpath("Collection/DataSet/@timestep"))) > 1:
        raise Unusable("is a time series. Name the .vtu or .pvtu file of one step.")
    if root.get("type") == "UnstructuredGrid":
        yield from _serial(data, root)
    elif root.get("type") not in ("PUnstructuredGrid", "Collection") or depth > 1:
        raise Unusable(f"holds a {root.get('type')}. Save it as an unstructured grid.")
    for source in (path.parent / name for name in vtk_sources(root)):
        if not source.is_file():
            raise Unusable(f"keeps a piece in {source}, which is missing. Copy that too.")
        try:
            yield from _pieces(source, depth + 1)
        except Unusable as problem:
            raise Unusable(f"its piece {source.name} {problem}") from None


def read_vtu(path: Path) -> list[Piece]:
    for whole in sorted(path.parent.glob("*.pvtu")) if path.suffix.lower() == ".vtu" else []:
        with suppress(Unusable, OSError):
            sources = vtk_sources(parse_xml(whole.read_bytes()))
            if path.name in sources and len(sources) > 1:
                warn(f"is one of {len(sources)} pieces. For the whole mesh, name {whole.name}.")
    try:
        return list(_pieces(path))
    except (ValueError, IndexError) as error:
        raise damaged(f"its cells do not follow the format ({error})") from None
