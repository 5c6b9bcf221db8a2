"""A table's columns as points and their values."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from adareg.errors import Unusable
from adareg.readers.data.common import Explain, chosen_component
from adareg.readers.data.points import Points
from adareg.readers.data.support import Support
from adareg.readers.tables.cells import AXES, column_name
from adareg.readers.tables.columns import Columns
from adareg.readers.tables.table import SAY_WHICH
from pipeline_src.errors import warn

VALID = "vtkvalidpointmask"
FILL_IN = "Give every point of the domain a value."


def warn_of_further_axes(columns: Columns, dim: int, width: float) -> None:
    for axis in (axis for axis in list(AXES)[dim:] if axis in columns.roles):
        column = columns.roles[axis]
        if (
            columns.table.has_numbers(column)
            and np.ptp(columns.table.numbers([column])) > 1e-6 * width
        ):
            warn(f"the column {axis} varies, but is left out as the domain is {dim}D.")


def read_table(
    path: Path,
    support: Support,
    variable: str | None,
    component: int | None = None,
    given: Mapping[str, str] | None = None,
) -> tuple[Points, Explain]:
    """A scalar, or a component of a vector. `given` says which column is which."""
    dim = support.dim
    given = dict(given or {})
    if component is not None:
        variable = given.pop("value", variable)
    columns = Columns(path, given, dim)
    table = columns.table
    if component is not None:
        numeric = {columns.names[n]: n for n in columns.spare() if table.has_numbers(n)}
        stem = variable and column_name(variable)
        columns.roles["value"] = numeric[chosen_component(list(numeric), stem, component, dim)]
    else:
        columns.take_value(variable, columns.spare(), dim)
    axes = [axis for axis in list(AXES)[:dim] if axis in columns.roles]
    # On a wall such as x = 0, a header may leave that coordinate out.
    constant = {
        axis: support.constant_coordinate(n)
        for n, axis in enumerate(list(AXES)[:dim])
        if axis not in axes
    }
    if None in constant.values() or (constant and not (table.header or given)):
        needed = ", ".join(list(AXES)[:dim])
        raise Unusable(
            f"needs one row for each point, with the columns {needed} and a value. Add a "
            f"header that names them. Or: {SAY_WHICH}"
        )

    found = columns.values([*axes, "value"], support.box)
    for axis in axes:
        if len(rows := np.flatnonzero(~np.isfinite(found[axis]))):
            raise table.missing(rows[0], columns.roles[axis], FILL_IN)
    found |= {axis: np.full_like(found["value"], at) for axis, at in constant.items()}
    x = np.column_stack([found[axis] for axis in list(AXES)[:dim]])
    warn_of_further_axes(columns, dim, np.ptp(x, axis=0).max())
    is_valid = np.all([table.numbers([n])[:, 0] != 0 for n in columns.spare(VALID)], axis=0)

    def explain(point: np.ndarray) -> Unusable | None:
        here = np.abs(x - point).max(axis=1) <= 1e-9 * np.abs(x).max()
        rows = np.flatnonzero(here & ~np.isfinite(found["value"]))
        return table.missing(rows[0], columns.roles["value"], FILL_IN) if len(rows) else None

    return Points(x, np.where(is_valid, found["value"], np.nan)), explain
