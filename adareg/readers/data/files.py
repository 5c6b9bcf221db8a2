"""Chooses the reader of a data file. Each is imported only when it is needed."""

from pathlib import Path
from typing import Any

from adareg.errors import Unusable, reading
from adareg.interpolant import Interpolant
from adareg.readers.data.grid import Grid, on_grid
from adareg.readers.data.points import at_points
from adareg.readers.data.support import Support
from adareg.readers.meshes.formats import SUFFIXES as MESHES
from adareg.readers.meshes.formats import advice_for, suffix_of
from adareg.readers.tables.points import read_table

NETCDF = (".nc", ".nc4", ".cdf")
TABLES = (".csv", ".tsv", ".txt", ".dat", ".xyz", ".xlsx")
IMAGES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".pgm")


def read_data(
    path: Path,
    support: Support,
    variable: str | None = None,
    extent: list[float] | None = None,
    key: str = "target",
    axis: int | None = None,
    columns: dict[Any, str] | None = None,
) -> Interpolant:
    """A scalar, or the component of a vector along an `axis`."""
    suffix = suffix_of(path)
    with reading(path, key):
        if columns and suffix not in TABLES:
            raise Unusable("applies only to tables. Remove it.", key="columns")
        if suffix in IMAGES:
            from adareg.readers.data.image import read_image

            if support.dim != 2 or variable is not None or axis is not None:
                raise Unusable("an image is a scalar on a 2D domain, and takes no `variable`.")
            return on_grid(read_image(path, extent, support.box.T.ravel().tolist()), support)
        if extent is not None:
            raise Unusable("applies only to images. Remove it.", key="extent")
        if suffix in NETCDF:
            from adareg.readers.data.netcdf import read_netcdf

            data = read_netcdf(path, support, variable, axis)
            return on_grid(data, support) if isinstance(data, Grid) else at_points(data, support)
        if suffix in TABLES:
            points, explain = read_table(path, support, variable, axis, columns)
            return at_points(points, support, explain)
        if suffix in MESHES:
            from adareg.readers.data.on_mesh import read_on_mesh

            return read_on_mesh(path, support, variable, axis)
        known = ", ".join(NETCDF + TABLES + IMAGES + MESHES)
        raise Unusable(f"must end in one of {known}. {advice_for(path)}")
