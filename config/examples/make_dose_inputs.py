"""Write the dose-planning example's inputs, body.msh and dose.nc, into a folder."""

from pathlib import Path
import sys

import meshio
import numpy as np
from scipy.spatial import Delaunay
import xarray as xr

HALF_AXES = np.array([16.0, 11.0])  # cm
RINGS = 8


def body() -> meshio.Mesh:
    """An ellipse, triangulated from concentric rings of points."""
    rings = [
        ring / RINGS * np.exp(2j * np.pi * np.arange(6 * ring) / (6 * ring))
        for ring in range(1, RINGS + 1)
    ]
    disc = np.concatenate([[0], *rings])
    points = np.column_stack([disc.real, disc.imag])
    return meshio.Mesh((points * HALF_AXES).round(6), [("triangle", Delaunay(points).simplices)])


def dose() -> xr.Dataset:
    """60 Gy in a ring that opens downwards, and 45 Gy in a node beside it, on a 2.5 mm grid."""
    x = xr.DataArray(np.linspace(-16, 16, 129), dims="x", attrs={"units": "cm"})
    y = xr.DataArray(np.linspace(-11, 11, 89), dims="y", attrs={"units": "cm"})
    from_organ = np.hypot(y + 2, x + 1)
    tumour = (from_organ > 2) & (from_organ < 5) & (y > -3)
    node = np.hypot(y - 3, x - 8) < 1.5
    prescribed = (60.0 * tumour + 45.0 * node).assign_attrs(long_name="prescribed dose", units="Gy")
    return xr.Dataset({"dose": prescribed}, coords={"x": x, "y": y})


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parent)
    meshio.gmsh.write(folder / "body.msh", body(), "4.1", binary=False)
    dose().to_netcdf(folder / "dose.nc", encoding={"dose": {"zlib": True}})
