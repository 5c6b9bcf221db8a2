"""The readings of the sensors, from a table or a list, each at a point of the mesh."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from adareg.case.fields import Readings
from adareg.errors import Unusable, reading
from adareg.geometry.arrays import point_text
from adareg.geometry.search import Locator
from adareg.readers.data.common import chosen
from adareg.readers.data.spreadsheet import Table, column_name
from adareg.readers.data.table import BOOKKEEPING, COORDINATES
from adareg.settings.document import Document
from adareg.settings.fields import Sensors
from pipeline_src.errors import warn
from pipeline_src.geometry.cells import Mesh

ON_THE_EDGE = 1e-4
"""Of its nearest cell's width: a sensor so far outside has only had its coordinates rounded."""
WEIGHT = ("weight", "weights")
LABEL = re.compile(r"(sensor|well|probe|station)?[ _]?(id|no\.?|nr\.?|number|index)?")
"""The name of a column that numbers the sensors."""

type Fault = Callable[[int, str], Exception]
"""The error for a sensor's number and what is wrong with it."""


def _from_table(path: Path, variable: str | None, dim: int) -> tuple[np.ndarray, Fault]:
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
    return rows, lambda number, problem: Unusable(problem, line=table.line_of(number))


def _on_mesh(rows: np.ndarray, mesh: Mesh, fault: Fault) -> Readings:
    x, value, weight = rows[:, :-2], rows[:, -2], rows[:, -1]
    if (weight < 0).any() or not weight.any():
        raise fault(int(weight.argmin()), "weights must not be negative, and not all be 0.")
    cells, shares, gaps = Locator(mesh).nearest(x)
    if len(outside := np.flatnonzero(gaps > ON_THE_EDGE)):
        others = f", as are {len(outside) - 1} more" * (len(outside) > 1)
        raise fault(
            int(outside[0]),
            f"the sensor at {point_text(x[outside[0]])} is outside the mesh{others}. Move or "
            "remove it, or check the units.",
        )
    inside = np.einsum("sc,scd->sd", shares, mesh.x[mesh.cells[cells]])
    return Readings(np.where(gaps[:, None] > 1e-12, inside, x), value, weight)


def read_sensors(settings: Sensors, mesh: Mesh, document: Document) -> Readings:
    if settings.file:
        with reading(Path(settings.file), "sensors"):
            rows, fault = _from_table(Path(settings.file), settings.variable, mesh.dim)
            return _on_mesh(rows, mesh, fault)
    rows = np.array([[*row, 1][: mesh.dim + 2] for row in settings.points or []])
    return _on_mesh(rows, mesh, lambda n, text: document.error(("sensors", "points", n), text))
