"""Stored fields of any degree on linear cells, as pictures and ParaView need them."""

from dataclasses import dataclass

import numpy as np

from adareg.storage.run import Run
from pipeline_src.geometry.cells import Mesh, nearest_nodes, subdivide
from pipeline_src.storage.groups import Arrays
from pipeline_src.storage.layout import NODE_FIELDS, SYSTEM_FIELD


@dataclass(frozen=True)
class LinearFields:
    """Stored fields of any degree, on cells small enough to draw them as linear."""

    mesh: Mesh
    by_vertex: dict[str, np.ndarray]
    by_cell: dict[str, np.ndarray]


def linearised(run: Run, data: Arrays) -> LinearFields:
    """At degree k, every node becomes a vertex and every cell k^dim cells."""
    by_cell = {name: data[name] for name in run.cell_fields if name in data}
    names = [name for name in NODE_FIELDS if name in data]
    names += [name for name in data if SYSTEM_FIELD.fullmatch(name) and "nodes" not in name]
    if run.case["degree"] == 1:
        return LinearFields(run.mesh(data), {name: data[name] for name in names}, by_cell)
    corners = subdivide(run.cell_type, run.case["degree"])
    pieces = nearest_nodes(corners, run.reference_nodes)
    cells = data["cell_nodes"][:, pieces].reshape(-1, pieces.shape[1])
    by_vertex = {name: data[f"{name}_nodes"] for name in names}
    by_cell = {name: values.repeat(len(pieces)) for name, values in by_cell.items()}
    return LinearFields(Mesh(run.cell_type, data["nodes"], cells), by_vertex, by_cell)
