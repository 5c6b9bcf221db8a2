"""Starting meshes as NetCDF, which pass from the workflow's mesh rule to its solves."""

from pathlib import Path

import netCDF4

from pipeline_src.errors import InputError
from pipeline_src.inputs.cells import Mesh
from pipeline_src.storage.files import replacing
from pipeline_src.storage.layout import FORMAT_VERSION, MESH
from pipeline_src.storage.variables import add_variable


def write_mesh(mesh: Mesh, path: Path) -> None:
    with replacing(path) as unfinished, netCDF4.Dataset(unfinished, "w") as file:
        file.setncatts({"format_version": FORMAT_VERSION, "cell_type": mesh.cell_type})
        add_variable(file, "x", ("vertex", "dim"), mesh.x, MESH["x"])
        add_variable(file, "cells", ("cell", "corner"), mesh.cells, MESH["cells"])


def read_mesh(path: Path) -> Mesh:
    try:
        with netCDF4.Dataset(path) as file:
            file.set_auto_mask(False)
            return Mesh(file.cell_type, file["x"][:], file["cells"][:])
    except (OSError, AttributeError, IndexError):
        raise InputError(f"{path}: is not a file from `adareg mesh`. Make it again.") from None
