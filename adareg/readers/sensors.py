"""A table of sensors: their coordinates, their readings and perhaps their weights."""

from collections.abc import Callable
from pathlib import Path
import re

import numpy as np

from adareg.errors import Unusable
from adareg.readers.data.common import chosen
from adareg.readers.data.spreadsheet import Table, column_name
from adareg.readers.data.table import BOOKKEEPING, COORDINATES
from pipeline_src.errors import warn

WEIGHT = ("weight", "weights")
LABEL = re.compile(r"(sensor|well|probe|station)?[ _]?(id|no\.?|nr\.?|number|index)?")
"""The name of a column that names or numbers the sensors."""
SUMMARIES = ("total", "sum", "mean", "average")

type Fault = Callable[[int, str], Exception]
"""The error for a sensor's number and what is wrong with it."""


def read_sensor_table(
    path: Path, variable: str | None, dim: int
) -> tuple[np.ndarray, Fault, list[str]]:
    """A row for each sensor, with its coordinates, its reading and its weight, and any names."""
    table = Table(path)
    axes = list(COORDINATES[:dim])
    header = table.names or [*axes, "value"]
    if table.width != len(header) or any(header.count(name) != 1 for name in axes):
        raise Unusable(
            f"needs one row for each sensor, with the columns {', '.join(axes)}, a reading and "
            "perhaps `weight`. Add a header that names them."
        )
    spare = [name for name in header if name not in ("", *axes, *WEIGHT)]
    numeric = [name for name in spare if table.has_numbers(header.index(name))]
    possible = [name for name in spare if not LABEL.fullmatch(name)]
    likely = [
        name
        for name in numeric
        if not (name in COORDINATES or LABEL.fullmatch(name) or name.startswith(BOOKKEEPING))
    ]
    wanted = variable and column_name(variable)
    if not (possible or wanted):
        raise Unusable("has no column of readings. Add one, or name it with `variable`.")
    value = wanted if wanted in spare else chosen(likely or possible or spare, wanted)
    names = [*axes, value, *[name for name in header if name in WEIGHT][:1]]
    if any(header.count(name) > 1 for name in names):
        raise Unusable("has two columns of one name. Rename one.")
    columns = [header.index(name) for name in names]
    rows = table.numbers(columns)
    for row, column in np.argwhere(~np.isfinite(rows))[:1]:
        raise table.missing(row, columns[column], "Fill it in, or remove that sensor's row.")
    for name in set(numeric) & set(COORDINATES) - {value}:
        if np.ptp(table.numbers([header.index(name)])) > 0:
            warn(f"the column {name} varies, but is left out as the domain is {dim}D.")
    rows = np.pad(rows, [(0, 0), (0, dim + 2 - len(names))], constant_values=1)
    naming = [name for name in header if name not in names and LABEL.fullmatch(name)]
    naming += [name for name in spare if name not in numeric]
    labels = table.texts(header.index(naming[0])) if naming else []
    for number in (n for n, label in enumerate(labels) if label.lower() in SUMMARIES):
        problem = f"the row `{labels[number]}` seems to sum up the sensors. Remove or rename it."
        raise Unusable(problem, line=table.line_of(number))
    return rows, lambda number, problem: Unusable(problem, line=table.line_of(number)), labels
