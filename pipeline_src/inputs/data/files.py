"""Chooses the reader of a data file. Each is imported only when it is needed."""

from pathlib import Path

import numpy as np

from pipeline_src.errors import Unusable, reading
from pipeline_src.geometry.cells import Mesh
from pipeline_src.inputs.data.common import Interpolant
from pipeline_src.inputs.data.grid import Grid, on_grid
from pipeline_src.inputs.data.points import at_points
from pipeline_src.inputs.data.table import read_table
from pipeline_src.inputs.meshfiles.linear import SUFFIXES as MESHES

NETCDF = (".nc", ".nc4", ".cdf")
TABLES = (".csv", ".tsv", ".txt", ".dat")
IMAGES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".pgm")


def read_data(
    path: Path, mesh: Mesh, variable: str | None, extent: list[float] | None, key: str = "target"
) -> Interpolant:
    suffix = path.suffix.lower()
    with reading(path, key):
        if suffix in IMAGES:
            from pipeline_src.inputs.data.image import read_image

            if mesh.dim != 2 or variable is not None:
                raise Unusable("an image needs a 2D domain and no `variable`.")
            box = np.column_stack([mesh.x.min(axis=0), mesh.x.max(axis=0)])
            return on_grid(read_image(path, extent or box.ravel().tolist()), mesh)
        if extent is not None:
            raise Unusable("applies only to images. Remove it.", key="extent")
        if suffix in NETCDF:
            from pipeline_src.inputs.data.netcdf import read_netcdf

            data = read_netcdf(path, mesh.dim, variable)
            return on_grid(data, mesh) if isinstance(data, Grid) else at_points(data, mesh)
        if suffix in TABLES:
            points, explain = read_table(path, mesh.dim, variable)
            return at_points(points, mesh, explain)
        if suffix in MESHES:
            from pipeline_src.inputs.data.on_mesh import read_on_mesh

            return read_on_mesh(path, mesh, variable)
        raise Unusable(f"must end in one of {', '.join(NETCDF + TABLES + IMAGES + MESHES)}.")
