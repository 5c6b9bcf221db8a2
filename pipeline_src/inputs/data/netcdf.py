"""A NetCDF variable, unpacked and masked as the CF conventions say."""

from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from pipeline_src.errors import Unusable
from pipeline_src.inputs.data.common import AXIS_NAMES, chosen
from pipeline_src.inputs.data.grid import Grid
from pipeline_src.inputs.data.points import Points
from pipeline_src.storage.variables import open_whole


def _outside_valid_range(attributes: dict[str, Any], packed: np.ndarray, real: np.ndarray) -> Any:
    low, high = attributes.get("valid_range", [None, None])
    limits = [
        (attributes.get("valid_min", low), np.less),
        (attributes.get("valid_max", high), np.greater),
    ]
    outside = np.zeros(packed.shape, dtype=bool)
    for limit, beyond in (pair for pair in limits if pair[0] is not None):
        limit = np.asarray(limit)
        if packed.dtype.kind == "f" or limit.dtype.kind != "f":
            same_size = limit.dtype.itemsize == packed.dtype.itemsize or packed.dtype.kind == "f"
            outside |= beyond(packed, limit.astype(packed.dtype) if same_size else limit)
        else:  # a real limit on packed integers is meant for the unpacked values
            step = abs(attributes.get("scale_factor", 0))
            outside |= beyond(real, limit) & (np.abs(real - limit) > step)
    return outside


def _decoded(variable: Any) -> np.ndarray:
    """NaN where missing. xarray ignores the default fill and the valid range."""
    attributes = variable.__dict__
    stored = np.asarray(variable[...])
    # A byte has no default fill, as all of its values are in common use.
    default: Any = netCDF4.default_fillvals[stored.dtype.str[1:]] if stored.itemsize > 1 else []
    marks = (
        np.append(attributes.get("_FillValue", default), []),
        attributes.get("missing_value", []),
    )
    missing = np.zeros(stored.shape, dtype=bool)
    for mark in map(np.asarray, marks):
        missing |= np.isin(stored, mark.astype(stored.dtype if stored.dtype.kind == "f" else float))
    if str(attributes.get("_Unsigned")).lower() == "true" and stored.dtype.kind == "i":
        stored = stored.view(stored.dtype.str.replace("i", "u"))
    real = stored.astype(float) * attributes.get("scale_factor", 1) + attributes.get(
        "add_offset", 0
    )
    return np.where(missing | _outside_valid_range(attributes, stored, real), np.nan, real)


def _long_dimensions(variable: Any) -> list[str]:
    return [name for name, n in zip(variable.dimensions, variable.shape, strict=True) if n != 1]


def _axis_of(variable: Any) -> tuple[int, int] | None:
    """The axis that a variable is the coordinate of, and how doubtful that is."""
    labels = [variable.name, *(variable.__dict__.get(key) for key in ("axis", "standard_name"))]
    for doubt, label in enumerate(str(label).lower() for label in labels):
        for axis, names in enumerate(AXIS_NAMES):
            if label in names:
                return axis, 3 * doubt + names.index(label)
    return None


def _read(file: Any, dim: int, variable: str | None) -> Grid | Points:
    file.set_auto_maskandscale(False)
    numeric = {
        name: v
        for name, v in file.variables.items()
        if isinstance(v.dtype, np.dtype) and v.dtype.kind in "iuf" and _long_dimensions(v)
    }
    axes = {name: found for name, v in numeric.items() if (found := _axis_of(v))}
    auxiliary = {
        name
        for v in (file, *numeric.values())
        for key in ("bounds", "coordinates")
        for name in str(v.__dict__.get(key, "")).split()
    }
    others = [name for name in numeric if name not in auxiliary and name not in file.dimensions]
    data = [name for name in others if name not in axes or axes[name][0] >= dim or name == variable]
    gridded = [name for name in data if len(_long_dimensions(numeric[name])) >= dim]
    array = numeric[chosen(data if variable in data else gridded or data, variable)]

    dimensions = _long_dimensions(array)
    coordinates = []
    for axis in range(dim):
        options = [
            (axes[name][1], name)
            for name in axes.keys() - {array.name}
            if axes[name][0] == axis and set(_long_dimensions(numeric[name])) <= set(dimensions)
        ]
        coordinates += [numeric[min(options)[1]]] if options else []
    spans = [_long_dimensions(coordinate) for coordinate in coordinates]
    if len(coordinates) < dim or set().union(*spans) != set(dimensions):
        raise Unusable(
            f"`{array.name}` has the dimensions {tuple(dimensions)}, but the domain needs "
            f"{tuple('xyz'[:dim])}, each with a coordinate variable. Rename or select them."
        )
    values = _decoded(array).squeeze()
    x = [_decoded(c).squeeze() for c in coordinates]
    if len(dimensions) == dim and all(len(span) == 1 for span in spans):
        return Grid(x, values.transpose([dimensions.index(name) for [name] in spans]))
    index = dict(
        zip(dimensions, np.indices(values.shape).reshape(len(dimensions), -1), strict=True)
    )
    columns = [c[tuple(index[name] for name in span)] for c, span in zip(x, spans, strict=True)]
    return Points(np.column_stack(columns), values.ravel())


def read_netcdf(path: Path, dim: int, variable: str | None) -> Grid | Points:
    content = path.read_bytes()
    try:
        with open_whole(path.name, content) as file:
            return _read(file, dim, variable)
    except (OSError, RuntimeError):
        raise Unusable("is not a whole NetCDF file. Save it again.") from None
    except (ValueError, TypeError) as error:
        raise Unusable(
            f"has a fill value, range or scale that is no number ({error}). Correct it."
        ) from None
