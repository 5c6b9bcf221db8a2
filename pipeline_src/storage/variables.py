"""Whole variables through netCDF4, which starts far quicker than xarray."""

from typing import Any

import numpy as np


def add_variable(
    group: Any, name: str, dimensions: tuple[str, ...], values: Any, long_name: str
) -> None:
    values = np.asarray(values)
    for dimension, size in zip(dimensions, values.shape, strict=True):
        if dimension not in group.dimensions:
            group.createDimension(dimension, size)
    if values.dtype.kind == "U":
        variable = group.createVariable(name, str, dimensions)
    else:
        variable = group.createVariable(name, values.dtype, dimensions, fill_value=False)
    variable.long_name = long_name
    variable[...] = values
