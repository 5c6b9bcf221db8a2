"""A user's mesh, read through meshio. Only its cells of the highest dimension matter."""

import logging
import re
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from itertools import combinations
from pathlib import Path

import meshio
import numpy as np

from pipeline_src.errors import InputError
from pipeline_src.inputs.cells import (
    DIMENSIONS,
    MESHIO_NAMES,
    VTK_ORDER,
    Mesh,
    is_simplex,
    jacobians,
    reference_corners,
    without_unused_vertices,
)
from pipeline_src.settings.case import MAX_VERTICES
from pipeline_src.settings.text import decode, encoding_of

logger = logging.getLogger("pipeline_src")

CELL_TYPES = {name: cell_type for cell_type, name in MESHIO_NAMES.items()}
FLAT = 1e-10


class _Problem(Exception):
    """Said of the file; its path is put in front."""


def _gmsh_geometry(data: bytes) -> bytes:
    """The nodes and elements alone. meshio stumbles over physical groups that are incomplete."""
    if encoding_of(data) != "utf-8-sig" or not re.search(rb"\$MeshFormat\s+\S+ 1 ", data[:4096]):
        lines = map(str.strip, decode(data).splitlines())
        data = "\n".join(filter(None, lines)).encode() + b"\n"
    sections = []
    for name in ("MeshFormat", "Nodes", "Elements"):
        start, end = data.find(f"${name}\n".encode()), data.find(f"$End{name}".encode())
        if start < 0 and name == "MeshFormat":
            raise _Problem("is not a Gmsh 2.2 or 4.1 mesh. Save it again from Gmsh.")
        if not 0 <= start < end:
            raise _Problem(f"is truncated: its ${name} section has no end. Save or copy it again.")
        sections.append(data[start:end] + f"$End{name}\n".encode())
    if re.match(rb"\$MeshFormat\n2\S* 0 ", sections[0]):
        # The same for version 2, where each element line has its own tags.
        for count in range(1, 10):
            sections[2] = re.sub(
                rb"(?m)^(\d+ \d+) %d(?: -?\d+){%d}" % (count, count), rb"\1 0", sections[2]
            )
    return b"".join(sections)


def _read(path: Path) -> meshio.Mesh:
    suffix = path.suffix.lower()
    if suffix not in (".msh", ".xdmf", ".xmf", ".vtu"):
        raise _Problem("is not a .msh, .xdmf or .vtu file. Convert it, say with `meshio convert`.")
    try:
        with redirect_stdout(StringIO()), redirect_stderr(StringIO()):
            if suffix != ".msh":
                return (meshio.vtu if suffix == ".vtu" else meshio.xdmf).read(path)
            with tempfile.NamedTemporaryFile(suffix=".msh") as geometry:
                geometry.write(_gmsh_geometry(path.read_bytes()))
                geometry.flush()
                return meshio.gmsh.read(geometry.name)
    except _Problem:
        raise
    except Exception as error:  # meshio's parsers fail in whatever way the damage leads them
        cause = f"{type(error).__name__}: {error}"[:200]
        raise _Problem(f"is truncated or damaged ({cause}). Save or copy it again.") from None


def _top_cells(mesh: meshio.Mesh) -> tuple[str, np.ndarray]:
    blocks = [block for block in mesh.cells if len(block.data) and block.dim > 0]
    if not blocks:
        raise _Problem("has no cells. Generate the mesh before saving it.")
    dim = max(block.dim for block in blocks)
    names = sorted({block.type for block in blocks if block.dim == dim})
    if len(names) > 1:
        raise _Problem(f"is a mixed mesh ({', '.join(names)}). Mesh it with one type of cell.")
    if names[0] not in CELL_TYPES:
        raise _Problem(f"has {names[0]} cells. Use first-order ones: {', '.join(CELL_TYPES)}.")
    cell_type = CELL_TYPES[names[0]]
    cells = np.concatenate([block.data for block in blocks if block.dim == dim]).astype(np.int64)
    if cells.min() < 0 or cells.max() >= len(mesh.points):
        raise _Problem("has cells that refer to nodes it lacks. Save or copy it again.")
    # Gmsh 2.2 repeats a cell for each physical group that it is in.
    first = np.unique(np.sort(cells, axis=1), axis=0, return_index=True)[1]
    return cell_type, cells[np.sort(first)][:, VTK_ORDER.get(cell_type, slice(None))]


def _flattened(mesh: Mesh) -> Mesh:
    if not np.isfinite(mesh.x).all():
        raise _Problem("has coordinates that are not finite. Generate it again.")
    extent = np.ptp(mesh.x, axis=0)
    if mesh.x.shape[1] < mesh.dim or (extent[mesh.dim :] > FLAT * extent.max()).any():
        raise _Problem(
            f"has only {mesh.cell_type} cells, but they do not lie in the first {mesh.dim} "
            "coordinate(s). Mesh the inside too, and give it a physical group if any has one."
        )
    return Mesh(mesh.cell_type, np.ascontiguousarray(mesh.x[:, : mesh.dim]), mesh.cells)


def _facets(cell_type: str) -> list[list[int]]:
    corners = reference_corners(cell_type)
    if is_simplex(cell_type):
        return list(map(list, combinations(range(len(corners)), DIMENSIONS[cell_type])))
    return [np.flatnonzero(column == side).tolist() for column in corners.T for side in (0, 1)]


def _check(mesh: Mesh) -> None:
    if len(mesh.x) > MAX_VERTICES:
        raise _Problem(f"has more than the limit of {MAX_VERTICES:,} vertices. Coarsen it.")
    corners = mesh.x[mesh.cells]
    J = jacobians(mesh.cell_type, corners, reference_corners(mesh.cell_type))
    least = FLAT * np.ptp(corners, axis=1).max(axis=1, keepdims=True) ** mesh.dim
    degenerate = ~((least < J).all(axis=1) | (-least > J).all(axis=1))
    if degenerate.any():
        where = ", ".join(f"{x:.4g}" for x in corners[degenerate.argmax()].mean(axis=0))
        raise _Problem(
            f"has {degenerate.sum()} degenerate (flat or folded) cell(s), the first near "
            f"({where}). Mesh it again."
        )
    facets = np.sort(mesh.cells[:, _facets(mesh.cell_type)], axis=2)
    if np.unique(facets.reshape(-1, facets.shape[2]), axis=0, return_counts=True)[1].max() > 2:
        raise _Problem(
            "has facets that more than two cells share, so cells overlap. Mesh it again."
        )


def read_mesh_file(path: Path) -> Mesh:
    try:
        stored = _read(path)
        cell_type, cells = _top_cells(stored)
        mesh = _flattened(without_unused_vertices(cell_type, stored.points.astype(float), cells))
        _check(mesh)
    except _Problem as problem:
        raise InputError(f"{path}: domain.file: {problem}") from None
    if mesh.dim == 1:
        logger.warning(
            "%s: has only line cells, so the problem is 1D. If a surface is meant, mesh it and "
            "give it a physical group.",
            path,
        )
    if repeated := len(mesh.x) - len(np.unique(mesh.x, axis=0)):
        logger.warning(
            "%s: %d vertices coincide with others, so the mesh is slit there and u = 0 on the "
            "slit. If that is not meant, merge them.",
            path,
            repeated,
        )
    return mesh
