"""Chooses the reader of a mesh file, and leaves out what the file marks as not its own."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from adareg.errors import Unusable
from adareg.readers.meshes.pieces import Lazy, Piece
from adareg.readers.references import VTK, XDMF

EXODUS = (".e", ".ex2", ".exo", ".exii", ".g", ".gen")
MEDIT = (".mesh", ".meshb")
DOLFIN = (".xml", ".xml.gz")
SUFFIXES = (".msh", *XDMF, *VTK, ".vtk", ".vti", *EXODUS, ".inp", *MEDIT, ".med", *DOLFIN)
CONVERTERS = {
    ".vol .vol.gz": "Open it in Netgen, and export it in the Gmsh2 Format as .msh.",
    ".ele .node": "If it is TetGen's, run `meshio convert NAME.ele NAME.vtu`.",
    ".mphtxt .mphbin .mph": "Open it in COMSOL, and export its data as .vtu.",
    ".unv .bdf .nas .cgns .geo .stl .step .stp": "Open it in Gmsh, and save its mesh as .msh.",
    ".vtm .vtp .vtr .vts .pvti .case .foam .nii .nrrd .mha": (
        "Open it in ParaView, apply Merge Blocks or Append Datasets, and save that as .vtu."
    ),
    ".xls .ods": "Open it in Excel or LibreOffice, and save it as .xlsx or .csv.",
}
"""What opens the formats that are not read."""
# The bits of vtkGhostType, from vtkDataSetAttributes.h.
DUPLICATE_CELL = 1
REFINED_CELL = 8
HIDDEN_CELL = 32
HIDDEN_POINT = 2


def suffix_of(path: Path) -> str:
    """A file's ending in lower case, where .xml.gz counts as one."""
    return ".xml.gz" if path.name.lower().endswith(".xml.gz") else path.suffix.lower()


def advice_for(path: Path) -> str:
    """How to convert a file of a format that is not read."""
    name = path.name.lower()
    known = (text for ends, text in CONVERTERS.items() if name.endswith(tuple(ends.split())))
    return next(known, "Have the program that wrote it save it as one of those.")


def _as_declared(path: Path, mesh: Piece | None) -> Iterable[Piece]:
    """Each reader is imported only when it is needed, as its library is slow to load."""
    suffix = suffix_of(path)
    if suffix == ".msh":
        from adareg.readers.meshes.gmsh import read_gmsh

        return read_gmsh(path)
    if suffix in XDMF:
        from adareg.readers.meshes.xdmf import read_xdmf

        return read_xdmf(path, mesh)
    if suffix in (*VTK, ".vtk", ".vti"):
        from adareg.readers.meshes.vtk_files import read_image, read_legacy, read_vtu

        return {".vtk": read_legacy, ".vti": read_image}.get(suffix, read_vtu)(path)
    if suffix in EXODUS:
        from adareg.readers.meshes.exodus import read_exodus

        return read_exodus(path)
    if suffix == ".inp":
        from adareg.readers.meshes.abaqus import read_abaqus

        return read_abaqus(path)
    if suffix in DOLFIN:
        from adareg.readers.meshes.dolfin import read_dolfin

        return read_dolfin(path, mesh)
    if suffix in (*MEDIT, ".med"):
        from adareg.readers.meshes.meshio_files import read_med, read_medit

        return read_medit(path) if suffix in MEDIT else read_med(path)
    raise Unusable(f"must end in one of {', '.join(SUFFIXES)}. {advice_for(path)}")


def _where_valid(load: Lazy, is_valid: Lazy) -> np.ndarray:
    return np.where(is_valid().ravel(), load().T, np.nan).T


def _visible(piece: Piece) -> Piece:
    """VTK marks cells that are hidden or belong to another piece, and values that it missed."""
    marks = {(a.name, a.at): a.load for a in piece.arrays if a.name.startswith("vtk")}
    blocks = piece.blocks
    if load := marks.get(("vtkGhostType", "cells")):
        ghost = load().ravel().astype(int)
        is_gone = ghost & (DUPLICATE_CELL | REFINED_CELL | HIDDEN_CELL) > 0
        blocks = [block.without(is_gone[block.rows]) for block in blocks]
    if load := marks.get(("vtkGhostType", "points")):
        is_hidden = load().ravel().astype(int) & HIDDEN_POINT > 0
        blocks = [block.without(is_hidden[block.nodes].any(axis=1)) for block in blocks]
    arrays = [array for array in piece.arrays if not array.name.startswith("vtk")]
    for number, array in enumerate(arrays):
        if mask := marks.get(("vtkValidPointMask", array.at)):
            arrays[number] = replace(array, load=partial(_where_valid, array.load, mask))
    return replace(piece, blocks=blocks, arrays=arrays) if marks else piece


def _has_cells_of_others(piece: Piece) -> bool:
    marks = (a.load() for a in piece.arrays if (a.name, a.at) == ("vtkGhostType", "cells"))
    return any((ghost.astype(int) & DUPLICATE_CELL).any() for ghost in marks)


def read_pieces(path: Path, mesh: Piece | None = None) -> list[Piece]:
    """A file of tags may lack points or cells of its own, and count on those of a `mesh`."""
    if path.stat().st_size == 0:
        raise Unusable("is empty. Save or copy it again.")
    pieces = list(_as_declared(path, mesh))
    if len(pieces) == 1 and not pieces[0].warnings and _has_cells_of_others(pieces[0]):
        warning = "has ghost cells, which are left out. It may be a part of a mesh."
        pieces[0].warnings.append(warning)
    return list(map(_visible, pieces))
