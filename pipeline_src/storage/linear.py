"""Stored fields of any degree, on cells small enough to draw them as linear."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from pipeline_src.mesh.cells import Mesh, subdivide
from pipeline_src.storage.layout import CELL_FIELDS, NODE_FIELDS
from pipeline_src.storage.reader import Run


@dataclass(frozen=True)
class LinearFields:
    mesh: Mesh
    by_vertex: dict[str, np.ndarray]
    by_cell: dict[str, np.ndarray]


def linearised(run: Run, data: xr.Dataset) -> LinearFields:
    """At degree k, every node becomes a vertex and every cell k^dim cells."""
    by_cell = {name: data[name].values for name in CELL_FIELDS if name in data}
    names = [name for name in NODE_FIELDS if name in data]
    if run.case["degree"] == 1:
        return LinearFields(run.mesh(data), {name: data[name].values for name in names}, by_cell)
    corners = subdivide(run.cell_type, run.case["degree"])
    reference_nodes = run.tree["meshes"]["reference_nodes"].values
    pieces = np.abs(corners[:, :, None] - reference_nodes).sum(axis=3).argmin(axis=2)
    cells = data["cell_nodes"].values[:, pieces].reshape(-1, pieces.shape[1])
    return LinearFields(
        Mesh(run.cell_type, data["nodes"].values, cells),
        {name: data[f"{name}_nodes"].values for name in names},
        {name: values.repeat(len(pieces)) for name, values in by_cell.items()},
    )
