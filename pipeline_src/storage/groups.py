"""The groups of a NetCDF-4 file as NumPy arrays. Importing xarray takes a third of a short job."""

from collections.abc import Iterable
from pathlib import Path
import re
from typing import Any

import h5py
import numpy as np

DIMENSIONS = {"vertex", "dim", "cell", "corner", "node", "local_node", "mesh_number"}
"""To HDF5 these are datasets too, though they hold nothing."""
COMPONENTS = re.compile(r"[uzf]_\d+_component")
"""So is the dimension along the components of each field of a system."""


def open_hdf5(path: str | Path) -> h5py.File:
    """A file for reading. It takes no lock, which some clusters cannot give."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        # HDF5 refuses a file that this process has open in another way, but takes it as a stream.
        return h5py.File(open(path, "rb"), "r")


class Arrays(dict[str, np.ndarray]):
    """Arrays by name, which can be read as attributes too."""

    def __getattr__(self, name: str) -> np.ndarray:
        if name not in self:
            raise AttributeError(name)
        return self[name]


def arrays(group: Any, only: Iterable[str] | None = None) -> Arrays:
    """The variables of a group in h5py or in xarray, or `only` some of them."""
    is_file = isinstance(group, h5py.Group)
    variables = group if is_file else group.to_dataset(inherit=False).variables
    names = (n for n in only or variables if n in variables and n not in DIMENSIONS)
    found = {n: variables[n] for n in names if not COMPONENTS.fullmatch(n)}
    return Arrays(
        (name, np.asarray(variable[()]))
        for name, variable in found.items()
        if not isinstance(variable, h5py.Group)
    )


def attributes(group: Any) -> dict[str, Any]:
    """The attributes of such a group, as plain texts and numbers."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if isinstance(value, h5py.Empty):
            return ""
        return value.decode(errors="replace") if isinstance(value, bytes) else value

    return {name: plain(value) for name, value in group.attrs.items()}


def texts(values: np.ndarray) -> list[str]:
    """A variable of strings. The classic data model has a row of characters for each."""
    rows = map(b"".join, values) if values.ndim > 1 else values
    return [row.decode(errors="replace") if isinstance(row, bytes) else str(row) for row in rows]
