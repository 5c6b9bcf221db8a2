"""A NetCDF variable, unpacked and masked as the CF conventions say."""

from itertools import product
from pathlib import Path
import re
from typing import Any

import netCDF4
import numpy as np

from adareg.errors import Unusable
from adareg.readers.data.common import chosen, chosen_component, vectors_among
from adareg.readers.data.grid import Grid
from adareg.readers.data.points import Points
from adareg.readers.data.support import Support
from pipeline_src.storage.variables import open_whole

AXIS_NAMES = [("x", "lon", "longitude"), ("y", "lat", "latitude"), ("z",)]
STANDARD_NAMES = [
    ("longitude", "grid_longitude", "projection_x_coordinate"),
    ("latitude", "grid_latitude", "projection_y_coordinate"),
    ("altitude", "height", "depth"),
]
UNITS = (r"degrees?_?e(ast)?", r"degrees?_?n(orth)?")
"""These two identify the axes, by chapter 4 of the CF conventions."""
PACKING = {
    **dict.fromkeys(["_FillValue", "scale_factor", "add_offset", "valid_min", "valid_max"], 1),
    "valid_range": 2,
    "missing_value": None,
}
"""The attributes that say how to unpack a variable, with the count of numbers in each if fixed."""


def _outside_valid_range(attributes: dict[str, Any], packed: np.ndarray, real: np.ndarray) -> Any:
    low, high = attributes.get("valid_range", [None, None])
    low = attributes.get("valid_min", low)
    high = attributes.get("valid_max", high)
    outside = np.zeros(packed.shape, dtype=bool)
    for limit, beyond in (low, np.less), (high, np.greater):
        if limit is None:
            continue
        limit = np.asarray(limit)
        if packed.dtype.kind == "f" or limit.dtype.kind != "f":
            same_size = limit.dtype.itemsize == packed.dtype.itemsize or packed.dtype.kind == "f"
            outside |= beyond(packed, limit.astype(packed.dtype) if same_size else limit)
        else:  # a real limit on packed integers is meant for the unpacked values
            step = abs(attributes.get("scale_factor", 0))
            outside |= beyond(real, limit) & (np.abs(real - limit) > step)
    return outside


def _packing(variable: Any) -> dict[str, Any]:
    """A variable's attributes. Some programs write those for unpacking it as text."""
    attributes = dict(variable.__dict__)
    for name in sorted(PACKING.keys() & attributes.keys()):
        try:
            if isinstance(attributes[name], str):
                attributes[name] = float(attributes[name])
            is_usable = PACKING[name] in (None, np.asarray(attributes[name], dtype=float).size)
        except ValueError:
            is_usable = False
        if not is_usable:
            raise Unusable(
                f"has a fill value, range or scale that is no number ({name} is "
                f"{attributes[name]}). Correct it."
            )
    return attributes


def _decoded(variable: Any) -> np.ndarray:
    """NaN where missing. xarray ignores the default fill and the valid range."""
    attributes = _packing(variable)
    stored = np.asarray(variable[...])
    is_unsigned = str(attributes.get("_Unsigned")).lower() == "true" and stored.dtype.kind == "i"
    # All values of a byte are in common use, and a signed fill is amid the unsigned values.
    has_default = stored.itemsize > 1 and not is_unsigned
    default: Any = netCDF4.default_fillvals[stored.dtype.str[1:]] if has_default else []
    fill = np.append(attributes.get("_FillValue", default), [])
    missing = np.zeros(stored.shape, dtype=bool)
    for mark in (fill, np.asarray(attributes.get("missing_value", []))):
        missing |= np.isin(stored, mark.astype(stored.dtype if stored.dtype.kind == "f" else float))
    if is_unsigned:
        stored = stored.view(stored.dtype.str.replace("i", "u"))
    real = stored.astype(float) * attributes.get("scale_factor", 1)
    real = real + attributes.get("add_offset", 0)
    return np.where(missing | _outside_valid_range(attributes, stored, real), np.nan, real)


def _long_dimensions(variable: Any) -> list[str]:
    return [name for name, n in zip(variable.dimensions, variable.shape, strict=True) if n != 1]


def _axis_of(variable: Any) -> tuple[int, int] | None:
    """The axis that a variable is the coordinate of, and how doubtful that is."""
    label = {key: str(value).lower() for key, value in variable.__dict__.items()}
    for axis, names in enumerate(AXIS_NAMES):
        if variable.name.lower() in names:
            return axis, names.index(variable.name.lower())
    is_coordinate = variable.dimensions == (variable.name,)
    standard = [(*names, "xyz"[axis]) for axis, names in enumerate(STANDARD_NAMES)]
    signs = [
        [label.get("axis") == name for name in "xyz"],
        [label.get("standard_name") in names for names in standard[: 3 if is_coordinate else 2]],
        [bool(re.fullmatch(units, label.get("units", ""))) for units in UNITS],
        [False, False, is_coordinate and label.get("positive") in ("up", "down")],
    ]
    found = ((sign.index(True), rank) for rank, sign in enumerate(signs, 3) if any(sign))
    return next(found, None)


def _read(
    file: Any, support: Support, variable: str | None, component: int | None
) -> Grid | Points:
    dim = support.dim
    file.set_auto_maskandscale(False)
    plain = (v for v in file.variables.values() if isinstance(v.dtype, np.dtype))
    numeric = {v.name: v for v in plain if v.dtype.kind in "iuf" and _long_dimensions(v)}
    axes = {name: found for name, v in numeric.items() if (found := _axis_of(v))}
    holders = product([file, *numeric.values()], ["bounds", "coordinates"])
    auxiliary = {name for v, key in holders for name in str(v.__dict__.get(key, "")).split()}
    others = [name for name in numeric if name not in auxiliary and name not in file.dimensions]
    data = [name for name in others if name not in axes or axes[name][0] >= dim or name == variable]
    gridded = [name for name in data if len(_long_dimensions(numeric[name])) >= dim]
    if component is not None and variable not in data and vectors_among(data, variable, dim):
        variable = chosen_component(data, variable, component, dim)
        component = None
    array = numeric[chosen(data if variable in data else gridded or data, variable)]

    dimensions = _long_dimensions(array)
    coordinates: dict[int, Any] = {}
    for axis in range(dim):
        own = (name for name in axes.keys() - {array.name} if axes[name][0] == axis)
        if options := [name for name in own if {*_long_dimensions(numeric[name])} <= {*dimensions}]:
            coordinates[axis] = numeric[min(options, key=lambda name: (axes[name][1], name))]
    spans = {axis: _long_dimensions(coordinate) for axis, coordinate in coordinates.items()}
    values = _decoded(array).squeeze()
    others = [name for name in dimensions if not any(name in span for span in spans.values())]
    if component is not None:
        if len(others) != 1 or not dim <= values.shape[dimensions.index(others[0])] <= 3:
            problem = f"`{array.name}` has no dimension of components, so it is no vector."
            raise Unusable(problem, key="variable")
        values = values.take(component, dimensions.index(others[0]))
        dimensions.remove(others.pop())
    constant = {axis: support.constant_coordinate(axis) for axis in range(dim) if axis not in spans}
    if others or None in constant.values():
        raise Unusable(
            f"`{array.name}` has the dimensions {tuple(dimensions)}, but the domain needs "
            f"{tuple('xyz'[:dim])}, each with a coordinate variable. Rename or select them."
        )
    directions = {c.name: str(getattr(c, "positive", "")).lower() for c in coordinates.values()}
    if down := [name for name, direction in directions.items() if direction == "down"]:
        raise Unusable(
            f"`{down[0]}` has `positive: down`, and the mesh does not say which way is up. If "
            "its axis points up, negate that coordinate. Either way, remove the attribute."
        )
    x = {axis: _decoded(coordinate).squeeze() for axis, coordinate in coordinates.items()}
    if len(dimensions) == len(spans) == dim and all(len(span) == 1 for span in spans.values()):
        order = [dimensions.index(name) for [name] in spans.values()]
        return Grid(list(x.values()), values.transpose(order))
    index = dict(zip(dimensions, np.indices(values.shape).reshape(values.ndim, -1), strict=True))
    columns = {axis: x[axis][tuple(index[name] for name in span)] for axis, span in spans.items()}
    columns |= {axis: np.full(values.size, value) for axis, value in constant.items()}
    return Points(np.column_stack([columns[axis] for axis in range(dim)]), values.ravel())


def read_netcdf(
    path: Path, support: Support, variable: str | None, axis: int | None
) -> Grid | Points:
    """A scalar, or the component of a vector along an `axis`."""
    content = path.read_bytes()
    try:
        with open_whole(path.name, content) as file:
            return _read(file, support, variable, axis)
    except (OSError, RuntimeError):
        raise Unusable("is not a whole NetCDF file. Save it again.") from None
