"""A table of sensors: their coordinates, their readings and perhaps their weights."""

from collections.abc import Callable, Mapping
from pathlib import Path
import re
from typing import Any

import numpy as np

from adareg.errors import Unusable, note
from adareg.readers.data.common import listed
from adareg.readers.tables.cells import AXES
from adareg.readers.tables.columns import BOOKKEEPING, Columns
from adareg.readers.tables.fields import warn_of_further_axes
from adareg.readers.tables.table import SAY_WHICH
from pipeline_src.errors import warn

LABEL = re.compile(r"(sensor|well|probe|station)?[ _]?(id|no\.?|nr\.?|number|index)?")
"""The name of a column that names or numbers the sensors."""
MASS = re.compile(r"[kmuµ]?g|grams?|t|lbs?|oz|k?n")
"""A weight in one of these units is something that was measured."""

type Fault = Callable[[int, str], Exception]
"""The error for a sensor's number and what is wrong with it."""


def _with_roles(path: Path, variable: str | None, given: Mapping[Any, str], dim: int) -> Columns:
    columns = Columns(path, given, dim)
    axes = list(AXES)[:dim]
    is_whole = columns.table.header or given or columns.table.width == dim + 1
    if not (is_whole and columns.roles.keys() >= set(axes)):
        raise Unusable(
            f"needs one row for each sensor, with the columns {', '.join(axes)}, a reading and "
            f"perhaps `weight`. Add a header that names them. Or: {SAY_WHICH}"
        )
    weights = [n for n in columns.spare("weight", "weights") if not MASS.fullmatch(columns.unit(n))]
    spare = [
        n for n in columns.spare() if n not in weights and not LABEL.fullmatch(columns.names[n])
    ]
    readings = [n for n in spare if not BOOKKEEPING.fullmatch(columns.names[n])]
    if not (readings or variable or columns.roles.keys() - set(axes) - {"weight"}):
        raise Unusable("has no column of readings. Add one, or name it with `variable`.")
    columns.take_value(variable, spare, dim)
    if "weight" not in given:
        for n in set(columns.spare("weight", "weights")) - set(weights):
            remedy = "To weigh the readings by it, name it as `columns.weight`."
            warn(f"the column `{columns.written[n]}` is a mass, and is left out. {remedy}")
        if weights := [n for n in weights if n in columns.spare()]:
            columns.roles["weight"] = columns.only(weights, "columns.weight")
    return columns


def read_sensor_table(
    path: Path, variable: str | None, given: Mapping[Any, str], box: np.ndarray
) -> tuple[np.ndarray, Fault, list[str]]:
    """A row for each sensor, with its coordinates, its reading and its weight, and their names."""
    dim = box.shape[1]
    columns = _with_roles(path, variable, given, dim)
    table = columns.table
    roles = [*list(AXES)[:dim], "value", *columns.roles.keys() & {"weight"}]
    found = columns.values(roles, box)
    lines = [row.line for row in table.rows()]
    has_reading = np.isfinite(found["value"])
    if not has_reading.any():
        raise table.missing(0, columns.roles["value"], "Give each row a cell for each name.")
    if len(silent := np.flatnonzero(~has_reading)):
        named = listed([str(lines[n]) for n in silent])
        warn(f"line {named}: has no reading, so that sensor is left out.")
        note(f"lines without a reading: {named}")
    for role in roles:
        if len(gaps := np.flatnonzero(has_reading & ~np.isfinite(found[role]))):
            remedy = "Fill it in, or remove that sensor's row."
            raise table.missing(gaps[0], columns.roles[role], remedy)
    warn_of_further_axes(columns, dim, 0)

    naming = [n for n in range(table.width) if n not in columns.roles.values()]
    naming = [n for n in naming if LABEL.fullmatch(columns.names[n])] + [
        n for n in naming if not table.has_numbers(n)
    ]
    labels = table.texts(naming[0]) if naming else [""] * len(lines)
    kept = np.flatnonzero(has_reading)
    names = ["".join(filter(str.isprintable, labels[n])).strip() or str(n + 1) for n in kept]
    rows = np.column_stack([*found.values(), np.ones(len(lines))])[kept, : dim + 2]
    return rows, lambda number, problem: Unusable(problem, line=lines[kept[number]]), names
