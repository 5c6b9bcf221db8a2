"""A run as a ParaView collection: a .pvd file and one .vtu for each iteration."""

from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np

from adareg.geometry.arrays import VTK_ORDER, in_3d
from adareg.storage.linear_fields import LinearFields, linearised
from adareg.storage.run import Run
from pipeline_src.errors import InputError
from pipeline_src.geometry.cells import Mesh, is_simplex, signed_densities
from pipeline_src.storage.files import replacing

MESHIO_TYPES = {"interval": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}
"""Where meshio has another name for a cell."""


def _vtk_cells(mesh: Mesh) -> np.ndarray:
    """In VTK's corner order and right-handed, as its integrals are signed."""
    middle = np.full((1, mesh.dim), 0.5)
    inverted = signed_densities(mesh.cell_type, mesh.x[mesh.cells], middle) < 0
    corners = np.arange(mesh.cells.shape[1])
    mirror = np.r_[1, 0, corners[2:]] if is_simplex(mesh.cell_type) else corners ^ 1
    cells = np.where(inverted, mesh.cells[:, mirror], mesh.cells)
    return cells[:, VTK_ORDER.get(mesh.cell_type, corners)]


def _as_vtk(values: np.ndarray) -> np.ndarray:
    """ParaView takes a field for a vector only if it has three components."""
    if values.shape[1:] == (1,):
        return values[:, 0]
    return in_3d(values) if values.shape[1:] == (2,) else values


def _write_vtu(fields: LinearFields, path: Path) -> None:
    mesh = fields.mesh
    cells = [(MESHIO_TYPES.get(mesh.cell_type, mesh.cell_type), _vtk_cells(mesh))]
    by_cell = {name: [values] for name, values in fields.by_cell.items()}
    by_vertex = {name: _as_vtk(values) for name, values in fields.by_vertex.items()}
    with replacing(path) as unfinished:
        meshio.vtu.write(unfinished, meshio.Mesh(in_3d(mesh.x), cells, by_vertex, by_cell))


def write_series(run: Run, path: Path) -> Path:
    """Time is the iteration. The controls and the target exist at the last one only."""
    if path.suffix.lower() != ".pvd":
        raise InputError(f"{path}: must end in .pvd.")
    final = linearised(run, run.final)
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for number in range(run.n_solves):
        fields = linearised(run, run.iteration(number))
        # ParaView lists the arrays of the first step, so every step has them all.
        for name, values in final.by_vertex.items():
            absent = np.full((len(fields.mesh.x), *values.shape[1:]), np.nan)
            fields.by_vertex.setdefault(name, values if number == run.n_solves - 1 else absent)
        file = f"{path.stem}_vtu/iteration_{number:04}.vtu"
        _write_vtu(fields, path.parent / file)
        ElementTree.SubElement(collection, "DataSet", timestep=str(number), file=file)
    ElementTree.indent(root)
    with replacing(path) as unfinished:
        ElementTree.ElementTree(root).write(unfinished, encoding="utf-8", xml_declaration=True)
    return path
