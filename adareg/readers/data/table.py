"""A table's columns as points and their values."""

from pathlib import Path

import numpy as np

from adareg.errors import Unusable
from adareg.readers.data.common import Explain, chosen, chosen_component
from adareg.readers.data.points import Points
from adareg.readers.data.spreadsheet import Table, column_name
from adareg.readers.data.support import Support
from pipeline_src.errors import warn

COORDINATES = ("x", "y", "z")
VALID = "vtkvalidpointmask"
# What ParaView adds to a table.
BOOKKEEPING = (
    "vtk",
    "points_magnitude",
    "point id",
    "cell id",
    "arc_length",
    "block name",
    "timestep",
    "nodenumber",
    "cellnumber",
    "node number",
)


def read_table(
    path: Path, support: Support, variable: str | None, axis: int | None = None
) -> tuple[Points, Explain]:
    """A scalar, or the component of a vector along an `axis`."""
    table = Table(path)
    dim = support.dim
    axes = COORDINATES[:dim]
    header = table.names or [*COORDINATES[: table.width - 1], "value"]
    absent = [index for index, name in enumerate(axes) if table.names and name not in header]
    on_wall = {axes[index]: support.constant_coordinate(index) for index in absent}
    constant = {name: at for name, at in on_wall.items() if at is not None}
    axes = tuple(name for name in axes if name not in constant)
    if table.width != len(header) or any(header.count(name) != 1 for name in axes):
        raise Unusable(
            f"needs one row for each point, with the columns {', '.join(axes)} and a value. Add a "
            "header that names them."
        )
    spare = sorted(set(header) - {"", *axes})
    numeric = [
        name for name in spare if name not in COORDINATES and table.has_numbers(header.index(name))
    ]
    if variable is None:
        numeric = [name for name in numeric if not name.startswith(BOOKKEEPING)] or numeric
    wanted = variable and column_name(variable)
    if axis is not None:
        value = chosen_component(numeric, wanted, axis)
    else:
        value = wanted if wanted in spare else chosen(numeric or spare, wanted)
    if header.count(value) > 1:
        raise Unusable(f"has two columns `{value}`. Rename one.")

    further = [
        name for name in (*COORDINATES[dim:], VALID) if name in numeric + spare and name != value
    ]
    further = [name for name in further if table.has_numbers(header.index(name))]
    names = [*axes, value, *further]
    numbers = table.numbers([header.index(name) for name in names])
    columns = dict(zip(names, numbers.T, strict=True))
    if len(lacking := np.argwhere(~np.isfinite(numbers[:, : len(axes)]))):
        raise table.missing(lacking[0, 0], header.index(axes[lacking[0, 1]]))
    columns |= {name: np.full(len(numbers), at) for name, at in constant.items()}
    x = np.column_stack([columns[name] for name in COORDINATES[:dim]])
    for name in set(further) - {VALID}:
        if np.ptp(columns[name]) > 1e-6 * np.ptp(x, axis=0).max():
            warn(f"the column {name} varies, but is left out as the domain is {dim}D.")
    values = np.where(columns.get(VALID, 1) == 0, np.nan, columns[value])

    def explain(point: np.ndarray) -> Unusable | None:
        here = np.abs(x - point).max(axis=1) <= 1e-9 * np.abs(x).max()
        rows = np.flatnonzero(here & ~np.isfinite(columns[value]))
        return table.missing(rows[0], header.index(value)) if len(rows) else None

    return Points(x, values), explain
