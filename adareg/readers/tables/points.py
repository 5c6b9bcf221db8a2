"""A table's rows as points with values: those of a field, or sensors with their readings."""

from collections.abc import Mapping
from pathlib import Path
import re
from typing import Any

import numpy as np

from adareg.errors import Fault, Unusable, note
from adareg.readers.data.common import Explain, chosen_component, listed
from adareg.readers.data.points import Points
from adareg.readers.data.support import Support
from adareg.readers.tables.cells import AXES, column_name
from adareg.readers.tables.columns import BOOKKEEPING, LABEL, Columns
from adareg.readers.tables.table import SAY_WHICH
from pipeline_src.errors import warn

VALID = "vtkvalidpointmask"
NAME_THEM = f"Add a header that names them. Or: {SAY_WHICH}"
FILL_IN = "Give every point of the domain a value."
MASS = re.compile(r"[kmuµ]?g|grams?|t|lbs?|oz|k?n")
"""A weight in one of these units is something that was measured."""


def _warn_of_further_axes(columns: Columns, dim: int, width: float) -> None:
    table = columns.table
    for axis in list(AXES)[dim:]:
        if (column := columns.roles.get(axis)) is None:
            continue
        if table.has_numbers(column) and np.ptp(table.numbers([column])) > 1e-6 * width:
            warn(f"the column {axis} varies, but is left out as the domain is {dim}D.")


def read_table(
    path: Path, support: Support, variable: str | None, axis: int | None, given: Mapping | None
) -> tuple[Points, Explain]:
    """A scalar, or a vector's component along an `axis`. `given` says which column is which."""
    dim = support.dim
    given = dict(given or {})
    if axis is not None:
        variable = given.pop("value", variable)
    columns = Columns(path, given, dim)
    table = columns.table
    if axis is not None:
        numeric = {columns.names[n]: n for n in columns.spare() if table.has_numbers(n)}
        stem = variable and column_name(variable)
        columns.roles["value"] = numeric[chosen_component(list(numeric), stem, axis, dim)]
    else:
        columns.take_value(variable, columns.spare(), dim)
    needed = list(AXES)[:dim]
    axes = [name for name in needed if name in columns.roles]
    # On a wall such as x = 0, a header may leave that coordinate out.
    constant = {a: support.constant_coordinate(n) for n, a in enumerate(needed) if a not in axes}
    if None in constant.values() or (constant and not (table.header or given)):
        raise Unusable(
            f"needs one row for each point, with the columns {', '.join(needed)} and a value. "
            f"{NAME_THEM}"
        )

    found = columns.values([*axes, "value"], support.box)
    for name in axes:
        if len(rows := np.flatnonzero(~np.isfinite(found[name]))):
            raise table.missing(rows[0], columns.roles[name], FILL_IN)
    found |= {name: np.full_like(found["value"], at) for name, at in constant.items()}
    x = np.column_stack([found[name] for name in needed])
    _warn_of_further_axes(columns, dim, np.ptp(x, axis=0).max())
    is_valid = np.all([table.numbers([n])[:, 0] != 0 for n in columns.spare(VALID)], axis=0)

    def explain(point: np.ndarray) -> Unusable | None:
        here = np.abs(x - point).max(axis=1) <= 1e-9 * np.abs(x).max()
        rows = np.flatnonzero(here & ~np.isfinite(found["value"]))
        return table.missing(rows[0], columns.roles["value"], FILL_IN) if len(rows) else None

    return Points(x, np.where(is_valid, found["value"], np.nan)), explain


def _with_roles(path: Path, variable: str | None, given: Mapping[Any, str], dim: int) -> Columns:
    columns = Columns(path, given, dim)
    axes = list(AXES)[:dim]
    is_whole = columns.table.header or given or columns.table.width == dim + 1
    if not (is_whole and columns.roles.keys() >= set(axes)):
        raise Unusable(
            f"needs one row for each sensor, with the columns {', '.join(axes)}, "
            f"a reading and perhaps `weight`. {NAME_THEM}"
        )
    weights = [n for n in columns.spare("weight", "weights") if not MASS.fullmatch(columns.unit(n))]
    others = (n for n in columns.spare() if n not in weights)
    spare = [n for n in others if not LABEL.fullmatch(columns.names[n])]
    readings = [n for n in spare if not BOOKKEEPING.fullmatch(columns.names[n])]
    if not (readings or variable or columns.roles.keys() - set(axes) - {"weight"}):
        raise Unusable("has no column of readings. Add one, or name it with `variable`.")
    columns.take_value(variable, spare, dim)
    if "weight" not in given:
        for n in set(columns.spare("weight", "weights")) - set(weights):
            warn(
                f"the column `{columns.written[n]}` is a mass, and is left out. "
                "To weigh the readings by it, name it as `columns.weight`."
            )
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
    _warn_of_further_axes(columns, dim, 0)

    unused = [n for n in range(table.width) if n not in columns.roles.values()]
    naming = [n for n in unused if LABEL.fullmatch(columns.names[n])]
    naming += [n for n in unused if not table.has_numbers(n)]
    labels = table.texts(naming[0]) if naming else [""] * len(lines)
    kept = np.flatnonzero(has_reading)
    names = ["".join(filter(str.isprintable, labels[n])).strip() or str(n + 1) for n in kept]
    rows = np.column_stack([*found.values(), np.ones(len(lines))])[kept, : dim + 2]
    return rows, lambda number, problem: Unusable(problem, line=lines[kept[number]]), names
