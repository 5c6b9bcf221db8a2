"""Whole variables through netCDF4, which starts far quicker than xarray."""

from collections.abc import Sequence
from typing import Any

import netCDF4
import numpy as np

type Dimensions = tuple[str, ...]


def open_whole(name: str, content: bytes) -> Any:
    """Open a file from memory, where a truncated one is an error and is not padded with zeros."""
    try:
        return netCDF4.Dataset(name, memory=content)
    except OSError:
        if not content.startswith(b"CDF"):
            raise
    # The library reads a header in blocks, which may pass the end of a file with little data.
    # So that gets padding, on which its values must not depend.
    first = netCDF4.Dataset(name, memory=content + b"\0" * 2**14)
    with netCDF4.Dataset(name, memory=content + b"\1" * 2**14) as second:
        values = []
        for file in (first, second):
            file.set_auto_maskandscale(False)
            values.append({key: v[...].tobytes() for key, v in file.variables.items()})
    if values[0] != values[1] or not values[0]:
        first.close()
        raise OSError("it is truncated")
    return first


def create_variable(
    group: Any, name: str, along: Dimensions, shape: Sequence[int], dtype: np.dtype, long_name: str
) -> Any:
    """An empty variable in a group, with any dimensions that the group lacks."""
    for dimension, size in zip(along, shape, strict=True):
        if dimension not in group.dimensions:
            group.createDimension(dimension, size)
    if dtype.kind == "U":
        variable = group.createVariable(name, str, along)
    else:
        variable = group.createVariable(name, dtype, along, fill_value=False)
    variable.long_name = long_name
    return variable


def add_variable(group: Any, name: str, along: Dimensions, values: Any, long_name: str) -> None:
    """Write an array as a variable of a group."""
    values = np.asarray(values)
    create_variable(group, name, along, values.shape, values.dtype, long_name)[...] = values
