"""A run as a ParaView collection: a .pvd file and one .vtu for each iteration."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkUnstructuredGrid
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from adareg.geometry.arrays import VTK_ORDER
from adareg.storage.linear import LinearFields, linearised
from adareg.storage.run import Run
from pipeline_src.errors import InputError
from pipeline_src.geometry.cells import Mesh, is_simplex, jacobians
from pipeline_src.storage.files import replacing, write_text

VTK_TYPES = {"interval": 3, "triangle": 5, "quadrilateral": 9, "tetrahedron": 10, "hexahedron": 12}
"""VTK's numbers for the linear cells."""


def _vtk_cells(mesh: Mesh) -> np.ndarray:
    """In VTK's corner order and right-handed, as its integrals are signed."""
    middle = np.full((1, mesh.dim), 0.5)
    inverted = jacobians(mesh.cell_type, mesh.x[mesh.cells], middle) < 0
    corners = np.arange(mesh.cells.shape[1])
    mirror = np.r_[1, 0, corners[2:]] if is_simplex(mesh.cell_type) else corners ^ 1
    cells = np.where(inverted, mesh.cells[:, mirror], mesh.cells)
    return cells[:, VTK_ORDER.get(mesh.cell_type, corners)]


def _write_vtu(fields: LinearFields, path: Path) -> None:
    mesh = fields.mesh
    grid = vtkUnstructuredGrid()
    points = vtkPoints()
    cells = vtkCellArray()
    points.SetData(numpy_to_vtk(np.pad(mesh.x, [(0, 0), (0, 3 - mesh.dim)]), deep=True))
    corners = _vtk_cells(mesh).astype(np.int64)
    cells.SetData(corners.shape[1], numpy_to_vtkIdTypeArray(corners.ravel(), deep=True))
    grid.SetPoints(points)
    grid.SetCells(VTK_TYPES[mesh.cell_type], cells)
    for data, arrays in (
        (grid.GetPointData(), fields.by_vertex),
        (grid.GetCellData(), fields.by_cell),
    ):
        for name, values in arrays.items():
            data.AddArray(array := numpy_to_vtk(values, deep=True))
            array.SetName(name)
    writer = vtkXMLUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetDataModeToBinary()
    writer.WriteToOutputStringOn()  # VTK would pass over a full disk
    writer.Write()
    write_text(path, writer.GetOutputString())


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
        absent = np.full(len(fields.mesh.x), np.nan)
        for name, values in final.by_vertex.items():
            fields.by_vertex.setdefault(name, values if number == run.n_solves - 1 else absent)
        file = f"{path.stem}_vtu/iteration_{number:04}.vtu"
        _write_vtu(fields, path.parent / file)
        ElementTree.SubElement(collection, "DataSet", timestep=str(number), file=file)
    ElementTree.indent(root)
    with replacing(path) as unfinished:
        ElementTree.ElementTree(root).write(unfinished, encoding="utf-8", xml_declaration=True)
    return path
