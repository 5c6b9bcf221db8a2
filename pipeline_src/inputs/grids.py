"""Targets given on a rectilinear grid, and interpolated linearly between its points."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from PIL import Image, ImageOps
from scipy.interpolate import RegularGridInterpolator

from pipeline_src.errors import InputError
from pipeline_src.inputs.cells import Mesh
from pipeline_src.inputs.spreadsheet import column_name, is_number, read_table
from pipeline_src.settings.expression import COORDINATES

IMAGES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".pgm")
SLACK = 1e-6
"""Of the domain's size: coordinates are often stored in single precision."""


@dataclass(frozen=True)
class Grid:
    axes: list[np.ndarray]
    values: np.ndarray
    """Indexed by x, then y, then z."""

    def interpolant(self) -> Callable[[np.ndarray], np.ndarray]:
        interpolate = RegularGridInterpolator(self.axes, self.values)
        low, high = ([axis[end] for axis in self.axes] for end in (0, -1))
        return lambda x: interpolate(x.T.clip(low, high))


def _chosen(path: Path, candidates: list[str], variable: str | None) -> str:
    if variable in candidates:
        return variable
    if variable is None and len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise InputError(f"{path}: target.file: has no values beside the coordinates. Add them.")
    raise InputError(f"{path}: target.variable: set it to one of: {', '.join(candidates)}.")


def _from_netcdf(path: Path, names: tuple[str, ...], variable: str | None) -> Grid:
    try:
        # From memory, where a truncated classic file is an error rather than padded with zeros.
        content = path.read_bytes()
        data = xr.load_dataset(
            content, engine="netcdf4", decode_times=False, decode_timedelta=False
        )
    except (OSError, ValueError, RuntimeError):
        raise InputError(
            f"{path}: target.file: is not a whole NetCDF file. Save it again."
        ) from None
    numeric = [str(name) for name, v in data.items() if v.ndim and v.dtype.kind in "biuf"]
    gridded = [name for name in numeric if data[name].ndim >= len(names)]
    array = data[_chosen(path, gridded or numeric, variable)].squeeze()
    dimensions = {str(name).lower(): name for name in array.dims if name in array.coords}
    if sorted(dimensions) != list(names) or array.ndim != len(names):
        raise InputError(
            f"{path}: target.file: `{array.name}` has the dimensions {array.dims}, but the domain "
            f"needs {names}, each with a coordinate variable. Rename or select them."
        )
    array = array.transpose(*(dimensions[name] for name in names))
    if any(array[name].dtype.kind not in "iuf" for name in array.dims):
        raise InputError(f"{path}: target.file: the coordinates must be numbers. Convert them.")
    return Grid(
        [array[name].values.astype(float) for name in array.dims], array.values.astype(float)
    )


def _from_csv(path: Path, names: tuple[str, ...], variable: str | None) -> Grid:
    table = read_table(path)
    header = table.names or [*COORDINATES[: len(table.rows[0][1]) - 1], "value"]
    if len(table.rows[0][1]) != len(header) or any(header.count(name) != 1 for name in names):
        raise InputError(
            f"{path}: target.file: needs one row for each grid point, with the columns "
            f"{', '.join(names)} and a value. Add a header that names them."
        )
    others = [
        name
        for column, name in enumerate(header)
        if name not in ("", *COORDINATES) and any(is_number(row[column]) for _, row in table.rows)
    ]
    value = _chosen(
        path, others or sorted(set(header) - {"", *names}), variable and column_name(variable)
    )
    if header.count(value) > 1:
        raise InputError(f"{path}: target.file: has two columns `{value}`. Rename one.")
    *coordinates, values = table.numbers([header.index(name) for name in (*names, value)]).T
    axes, indices = zip(*(np.unique(c, return_inverse=True) for c in coordinates), strict=True)
    shape = [len(axis) for axis in axes]
    if np.prod(shape, dtype=float) > 4 * len(values):
        raise InputError(f"{path}: target.file: its points do not form a grid. Resample them.")
    grid = np.full(shape, np.nan)
    grid[indices] = values
    if (clash := grid[indices] != values).any():
        raise InputError(
            f"{path}:{table.rows[clash.argmax()][0]}: this point comes again with another value. "
            f"Give each point of the {len(names)}D grid once."
        )
    return Grid(list(axes), grid)


def _from_image(path: Path, extent: list[float]) -> Grid:
    """Black is 0 and white is 1; the image is the right way up, with y rising to its top."""
    try:
        with Image.open(path) as file:
            frames, image = getattr(file, "n_frames", 1), ImageOps.exif_transpose(file)
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(
            f"{path}: target.file: is not a whole image ({error}). Save it again."
        ) from None
    if frames > 1:
        raise InputError(f"{path}: target.file: has {frames} frames. Save one, or use NetCDF.")
    if image.mode.startswith(("I", "F")):
        pixels = np.asarray(image, dtype=float) / (1 if image.mode == "F" else 2**16 - 1)
    else:
        rgba = np.asarray(image.convert("RGBA"))
        if np.ptp(rgba[..., :3], axis=2).any():
            raise InputError(f"{path}: target.file: is a colour image. Convert it to greyscale.")
        pixels = np.where(rgba[..., 3] == 255, rgba[..., 0] / 255, np.nan)
    values = pixels[::-1].T
    # Values sit at the pixels' centres, and the outer ones hold up to the edge.
    axes = [
        np.r_[low, low + (high - low) * (np.arange(n) + 0.5) / n, high]
        for n, low, high in zip(values.shape, extent[::2], extent[1::2], strict=True)
    ]
    return Grid(axes, np.pad(values, 1, mode="edge"))


def _covering(path: Path, grid: Grid, mesh: Mesh) -> Grid:
    """The part over the mesh's bounding box, with ascending axes."""
    axes, values = [], grid.values
    for index, (name, axis, x) in enumerate(zip(COORDINATES, grid.axes, mesh.x.T, strict=False)):
        order = np.argsort(axis)
        axis, slack = axis[order], SLACK * np.ptp(x)
        if len(axis) < 2 or not (np.diff(axis) > 0).all():
            raise InputError(f"{path}: target.file: {name} needs two or more values, all distinct.")
        if axis[0] > x.min() + slack or axis[-1] < x.max() - slack:
            raise InputError(
                f"{path}: target.file: the grid does not cover the domain. Its {name} runs from "
                f"{axis[0]:g} to {axis[-1]:g}, and the mesh's from {x.min():g} to {x.max():g}. "
                "Extend the grid, or check the units."
            )
        start = np.searchsorted(axis, x.min() + slack, "right") - 1
        needed = slice(start, np.searchsorted(axis, x.max() - slack) + 1)
        axes.append(axis[needed])
        values = values.take(order[needed], axis=index)
    if len(missing := np.argwhere(~np.isfinite(values))):
        first = ", ".join(f"{axis[i]:g}" for axis, i in zip(axes, missing[0], strict=True))
        raise InputError(
            f"{path}: target.file: {len(missing)} value(s) are missing, the first at ({first}). "
            "Fill them in, with 0 if nothing is wanted there."
        )
    return Grid(axes, values)


def read_grid(path: Path, mesh: Mesh, variable: str | None, extent: list[float] | None) -> Grid:
    suffix, names = path.suffix.lower(), COORDINATES[: mesh.dim]
    if suffix in IMAGES:
        if mesh.dim != 2 or variable is not None:
            raise InputError(f"{path}: target.file: an image needs a 2D domain and no `variable`.")
        box = np.column_stack([mesh.x.min(axis=0), mesh.x.max(axis=0)])
        grid = _from_image(path, extent or box.ravel().tolist())
    elif extent is not None:
        raise InputError(f"{path}: target.extent: applies only to images. Remove it.")
    elif suffix in (".nc", ".nc4", ".cdf"):
        grid = _from_netcdf(path, names, variable)
    elif suffix in (".csv", ".tsv", ".txt"):
        grid = _from_csv(path, names, variable)
    else:
        raise InputError(
            f"{path}: target.file: must be .nc, .csv or an image ({', '.join(IMAGES)})."
        )
    return _covering(path, grid, mesh)
