"""The history of a run, from rows of any numbers to the variables of a file."""

from collections.abc import Container, Iterator, Mapping, Sequence
import re
from typing import Any

import numpy as np

from pipeline_src.errors import InputError
from pipeline_src.storage.groups import DIMENSIONS
from pipeline_src.storage.layout import HISTORY, PAPER_HISTORY, SCALARS

GROUPS = ("meshes", "iterations", "final", "sensors")
MAX_NAME = 60
"""The characters of a name that are kept. NetCDF allows 256 bytes."""


def plain_row(row: Mapping[str, Any]) -> dict[str, Any]:
    """The row in Python's own numbers and texts, which a checkpoint can hold."""
    plain = {}
    for name, value in row.items():
        array = np.asarray(value)
        if array.size != 1 or array.dtype.kind not in "biufU":
            raise InputError(
                f"{name}: the history takes one real number for each iteration, and this is "
                f"{value!r:.60}. Store a sum or an extreme of it."
            )
        plain[str(name)] = int(array.item()) if array.dtype == bool else array.item()
    return plain


def _free_name(name: str, taken: Container[str]) -> str:
    """The name itself, unless NetCDF does not allow it or the file has another use for it."""
    name = re.sub(r"^\W|[/\x00-\x1f\x7f]|\s$", "_", name[:MAX_NAME]) or "_"
    while name in taken:
        name += "_by_iteration"
    return name


def variables(
    rows: Sequence[Mapping[str, Any]], long_names: Mapping[str, str], results: Sequence[str]
) -> Iterator[tuple[str, list[Any], str]]:
    """The name, the values and the long name of each variable. A gap in a number is NaN.

    `results` are the names that the file needs for the problem's further results.
    """
    taken = {*SCALARS, *GROUPS, *DIMENSIONS, *results}
    names = [name for row in rows for name in row]
    if not rows:  # A run that stopped before its first solve has the usual variables, empty.
        names = [name for name in HISTORY if name != "error"]
        names += [name for name in PAPER_HISTORY if name in long_names]
    for name in dict.fromkeys(names):
        stored_as = _free_name(name, taken)
        taken.add(stored_as)
        values = [row.get(name, np.nan) for row in rows]
        yield stored_as, values, HISTORY.get(name) or long_names.get(name, name)
