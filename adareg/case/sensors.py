"""The readings of the sensors, from a table or a list, each at a point of the mesh."""

from pathlib import Path

import numpy as np

from adareg.case.fields import Readings
from adareg.errors import Fault, reading
from adareg.geometry.arrays import point_text
from adareg.geometry.search import Locator
from adareg.settings.document import Document
from adareg.settings.fields import Sensors
from pipeline_src.geometry.cells import Mesh

ON_THE_EDGE = 1e-4
"""A sensor that is outside by this share of a cell has only had its coordinates rounded."""


def _on_mesh(rows: np.ndarray, mesh: Mesh, fault: Fault, names: list[str], place: str) -> Readings:
    x, value, weight = rows[:, :-2], rows[:, -2], rows[:, -1]
    if (weight < 0).any() or not weight.any():
        raise fault(int(weight.argmin()), "weights must not be negative, and not all be 0.")
    cells, shares, gaps = Locator(mesh).nearest(x)
    if len(outside := np.flatnonzero(gaps > ON_THE_EDGE)):
        others = f", as are {len(outside) - 1} more" if len(outside) > 1 else ""
        raise fault(
            int(outside[0]),
            f"the sensor at {point_text(x[outside[0]])} is outside the mesh{others}. "
            "Move or remove it, or check the units.",
        )
    names = names or [str(n + 1) for n in range(len(x))]
    inside = np.einsum("sc,scd->sd", shares, mesh.x[mesh.cells[cells]])
    return Readings(np.where(gaps[:, None] > 1e-12, inside, x), value, weight, names, place)


def read_sensors(settings: Sensors, mesh: Mesh, document: Document) -> Readings:
    """The case's sensors. Raises `InputError` for one that is outside the mesh."""
    if settings.file:
        from adareg.readers.tables.points import read_sensor_table  # slow to import

        with reading(path := Path(settings.file), "sensors"):
            box = np.stack([mesh.x.min(axis=0), mesh.x.max(axis=0)])
            columns = settings.columns or {}
            rows, fault, names = read_sensor_table(path, settings.variable, columns, box)
            return _on_mesh(rows, mesh, fault, names, settings.file)
    rows = np.array([[*row, 1][: mesh.dim + 2] for row in settings.points or []])

    def at_row(number: int, text: str) -> Exception:
        return document.error(("sensors", "points", number), text)

    return _on_mesh(rows, mesh, at_row, [], document.place(("sensors",)))
