"""Whole variables through netCDF4, which starts far quicker than xarray."""

from typing import Any

import numpy as np


def create_variable(
    group: Any,
    name: str,
    dimensions: tuple[str, ...],
    shape: tuple[int, ...],
    dtype: np.dtype,
    long_name: str,
) -> Any:
    for dimension, size in zip(dimensions, shape, strict=True):
        if dimension not in group.dimensions:
            group.createDimension(dimension, size)
    if dtype.kind == "U":
        variable = group.createVariable(name, str, dimensions)
    else:
        variable = group.createVariable(name, dtype, dimensions, fill_value=False)
    variable.long_name = long_name
    return variable


def add_variable(
    group: Any, name: str, dimensions: tuple[str, ...], values: Any, long_name: str
) -> None:
    values = np.asarray(values)
    create_variable(group, name, dimensions, values.shape, values.dtype, long_name)[...] = values
