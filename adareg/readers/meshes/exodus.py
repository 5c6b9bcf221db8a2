"""Exodus II, read by VTK. Its element blocks, side sets and node sets are tags."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.vtkIOExodus import vtkExodusIIReader as Reader

from adareg.errors import Unusable
from adareg.readers.meshes.pieces import Array, Group, Piece, check_count
from adareg.readers.meshes.vtk_files import as_piece, safely
from pipeline_src.storage.variables import open_whole

KINDS = {
    "block": (Reader.ELEM_BLOCK, "Element Blocks"),
    "sideset": (Reader.SIDE_SET, "Side Sets"),
    "nodeset": (Reader.NODE_SET, "Node Sets"),
}
"""VTK's number for each kind, and the name of the branch of its output that has them."""


def _read(reader: Any) -> None:
    reader.UpdateInformation()
    for kind, _ in KINDS.values():
        for index in range(reader.GetNumberOfObjects(kind)):
            reader.SetObjectStatus(kind, index, 1)
    for kind in (Reader.NODAL, Reader.ELEM_BLOCK):
        reader.SetAllArrayStatus(kind, 1)
    reader.Update()


def _grids(reader: Any, kind: str) -> list[Any]:
    output = reader.GetOutput()
    names = [output.GetMetaData(i).Get(output.NAME()) for i in range(output.GetNumberOfBlocks())]
    branch = output.GetBlock(names.index(KINDS[kind][1]))
    return list(map(branch.GetBlock, range(branch.GetNumberOfBlocks())))


def _values(reader: Any, index: int, array: Array, step: int) -> np.ndarray:
    reader.SetTimeStep(step)
    reader.Update()
    arrays = as_piece(_grids(reader, "block")[index]).arrays
    return next(a for a in arrays if (a.name, a.at) == (array.name, array.at)).load().copy()


def _pieces(reader: Any, times: list[float]) -> Iterator[Piece]:
    points = None
    for kind, (code, _) in KINDS.items():
        for index, grid in enumerate(_grids(reader, kind)):
            if not (grid and grid.GetNumberOfCells()):
                continue
            piece = as_piece(grid)
            points = piece.points.copy() if points is None else points
            name = reader.GetObjectName(code, index)
            name = None if name.startswith("Unnamed ") else name
            number = reader.GetObjectId(code, index)
            group = Group(np.arange(grid.GetNumberOfCells()), name, number, kind)
            if kind == "nodeset":
                group = replace(group, members=piece.blocks[0].nodes.ravel(), at="points")
                yield Piece(points, [], groups=[group])
                continue
            arrays = [
                replace(array, load=partial(_values, reader, index, array, step), step=step, time=t)
                for array in piece.arrays
                for step, t in enumerate(times)
                if kind == "block"
            ]
            yield Piece(points, piece.blocks, arrays, [group])


def _times(path: Path) -> list[float]:
    """From memory, which also shows whether it is whole. VTK would take a cut file's end for 0."""
    try:
        with open_whole(path.name, path.read_bytes()) as file:
            file.set_auto_mask(False)
            stored = {name: variable[...] for name, variable in file.variables.items()}
    except (OSError, RuntimeError):
        raise Unusable("is not a whole Exodus file. Save or copy it again.") from None
    return list(map(float, stored.get("time_whole", [])))


def read_exodus(path: Path) -> list[Piece]:
    """A piece for each element block, side set and node set."""
    times = _times(path)
    reader = Reader()
    reader.SetFileName(str(path))
    reader.SetSqueezePoints(False)  # so that all blocks and sets have the same points
    reader.SetApplyDisplacements(False)
    reader.SetGenerateObjectIdCellArray(False)
    safely(partial(_read, reader), path.stat().st_size)
    pieces = list(_pieces(reader, times))
    blocks = [b for piece in pieces if piece.groups[0].kind == "block" for b in piece.blocks]
    check_count("cells", reader.GetNumberOfElementsInFile(), sum(len(b.rows) for b in blocks))
    return pieces
