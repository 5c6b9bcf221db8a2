"""Runs one of VTK's readers, and takes the grid that it gives as a piece."""

from collections.abc import Callable, Iterator
from contextlib import suppress
import faulthandler
from functools import partial
import os
import re
import resource
import tempfile
from typing import Any
import warnings

import numpy as np
import psutil
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkLogger

from adareg.errors import Unusable
from adareg.geometry.arrays import VTK_ORDER
from adareg.readers.meshes.pieces import Array, Block, Piece, damaged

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


def safely(read: Callable[[], object], size: int, strict: bool = False) -> None:
    """VTK trusts the sizes in a file's binary data, so a child with a limit tries it first.

    If it is `strict`, a warning is a fault too.
    """
    room = psutil.Process().memory_info().vms + 2**29 + MAX_COMPRESSION * size
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            child = os.fork()
        if child == 0:
            try:
                faulthandler.disable()
                level = vtkLogger.VERBOSITY_WARNING if strict else vtkLogger.VERBOSITY_ERROR
                vtkLogger.SetStderrVerbosity(level)
                os.dup2(log.fileno(), 2)
                for limit, value in (resource.RLIMIT_CORE, 0), (resource.RLIMIT_AS, room):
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
    return Piece(
        vtk_to_numpy(grid.GetPoints().GetData())[points],
        list(_blocks(types, offsets, nodes - points.start)),
        [
            *_arrays(grid.GetPointData(), "points", points),
            *_arrays(grid.GetCellData(), "cells", cells),
        ],
    )
