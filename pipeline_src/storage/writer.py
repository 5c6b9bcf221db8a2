"""Writes a run file as the run goes."""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import netCDF4
import numpy as np

from pipeline_src.geometry.cells import reference_corners
from pipeline_src.storage import history, layout
from pipeline_src.storage.appender import Appender, declare
from pipeline_src.storage.layout import FurtherVariables
from pipeline_src.storage.variables import add_variable, create_variable

# Group, type and dimensions. The estimators have no more digits than single precision holds.
GROWING = {
    "nodes": ("meshes", "f8", ("node", "dim")),
    "cell_nodes": ("meshes", "i4", ("cell", "local_node")),
    "u": ("iterations", "f8", ("node",)),
    "z": ("iterations", "f8", ("node",)),
    "alpha_h": ("iterations", "f8", ("cell",)),
    "eta_h": ("iterations", "f4", ("cell",)),
    "eta_alpha": ("iterations", "f4", ("cell",)),
}


def _add(group: Any, name: str, along: tuple[str, ...], values: Any) -> None:
    add_variable(group, name, along, values, layout.LONG_NAMES[name])


class RunWriter:
    """A growing run file. The iterations lie end to end along `node` and `cell`."""

    def __init__(
        self, path: Path, cell_type: str, reference_nodes: np.ndarray, further: FurtherVariables
    ) -> None:
        growing = dict(GROWING)
        for name, dtype in further.every_iteration.items():
            growing[name] = "iterations", dtype, ("cell",)
        solved_for = {n: size for n, size in further.node_fields.items() if not n.startswith("f")}
        for name in solved_for:
            growing[name] = "iterations", "f8", ("node", layout.components_of(name))
        self._further = further
        self._cell_fields = {**layout.CELL_FIELDS, **further.cell_fields}
        self._long_name = partial(layout.long_name_of, cell_fields=self._cell_fields)
        self._path = path
        self._n_corners = len(reference_corners(cell_type))
        with netCDF4.Dataset(path, "w") as root:
            root.setncatts({"format_version": layout.FORMAT_VERSION, "status": "running"})
            for group in map(root.createGroup, ["meshes", "iterations"]):
                group.createDimension("node", None)
                group.createDimension("cell", None)
            _add(root["meshes"], "reference_nodes", ("local_node", "dim"), reference_nodes)
            for name, size in solved_for.items():
                root["iterations"].createDimension(layout.components_of(name), size)
            for name, (where, dtype, along) in growing.items():
                declare(root[where], name, dtype, along).long_name = self._long_name(name)
        self._file = h5py.File(path, "r+")
        self._growing = {name: Appender(self._file[growing[name][0]][name]) for name in growing}
        self._rows: list[Mapping[str, Any]] = []
        self._mesh_index: dict[str, list[int]] = defaultdict(list)
        self._iteration_index: dict[str, list[int]] = defaultdict(list)

    def append(self, row: Mapping[str, Any], pieces: layout.Pieces) -> None:
        """Add an iteration. Nodes and cells come only with a new mesh. Other names are skipped."""
        starts = {name: len(appender) for name, appender in self._growing.items()}
        for name, piece in pieces:
            if name in self._growing:
                self._growing[name].append(piece)
        if len(self._growing["nodes"]) > starts["nodes"]:
            for along, name in [("node", "nodes"), ("cell", "cell_nodes")]:
                self._mesh_index[f"{along}_start"].append(starts[name])
                self._mesh_index[f"{along}_count"].append(len(self._growing[name]) - starts[name])
        self._iteration_index["mesh"].append(len(self._mesh_index["node_start"]) - 1)
        self._iteration_index["node_start"].append(starts["u"])
        self._iteration_index["cell_start"].append(starts["alpha_h"])
        self._rows.append(row)

    def first_on_last_mesh(self) -> int:
        """The number of the iteration with which the last mesh came."""
        meshes = self._iteration_index["mesh"]
        return meshes.index(meshes[-1])

    def _fill(self, group: Any, name: str, rows: layout.Rows, shape: tuple[int, ...] = ()) -> None:
        """Write a variable. If a shape is given, only those first rows and columns go in."""
        shape = shape or rows.shape
        along = layout.dimensions(name, self._cell_fields)
        variable = create_variable(group, name, along, shape, rows.dtype, self._long_name(name))
        start = 0
        for piece in rows.pieces():
            piece = piece[: shape[0] - start, *map(slice, shape[1:])]
            variable[start : start + len(piece)] = piece
            if (start := start + len(piece)) == shape[0]:
                break

    def _write_final(self, group: Any, final: dict[str, layout.Rows]) -> None:
        vertices = self._rows[-1]["n_vertices"]
        nodes = final["nodes"]
        cell_nodes = final["cell_nodes"]
        self._fill(group, "x", nodes, (vertices, nodes.shape[1]))
        self._fill(group, "cells", cell_nodes, (cell_nodes.shape[0], self._n_corners))
        for name in sorted(final.keys() & self._cell_fields.keys() - {"eta_h", "eta_alpha"}):
            self._fill(group, name, final[name])
        fields = [
            name for name in (*layout.NODE_FIELDS, *self._further.node_fields) if name in final
        ]
        for name in fields:
            self._fill(group, name, final[name], (vertices, *final[name].shape[1:]))
        if cell_nodes.shape[1] > self._n_corners:
            self._fill(group, "nodes", nodes)
            self._fill(group, "cell_nodes", cell_nodes)
            for name in fields:
                self._fill(group, f"{name}_nodes", final[name])

    def finish(
        self, attributes: dict[str, Any], results: dict[str, Any], final: dict[str, layout.Rows]
    ) -> None:
        """Complete the file. `final` has the last mesh and its fields, if there was a solve."""
        for appender in self._growing.values():
            appender.finish()
        self.close()
        further = self._further
        by_iteration = history.variables(self._rows, further.history, list(further.results))
        with netCDF4.Dataset(self._path, "a") as root:
            for name, values, long_name in by_iteration:
                add_variable(root, name, ("iteration",), values, long_name)
            for name, long_name in layout.SCALARS.items():
                add_variable(root, name, (), results.get(name, np.nan), long_name)
            for path, (along, long_name) in further.results.items():
                if path in results:
                    folder, _, name = path.rpartition("/")
                    group = root.createGroup(folder) if folder else root
                    add_variable(group, name, along, results[path], long_name)
            for name, values in self._mesh_index.items():
                _add(root["meshes"], name, ("mesh_number",), values)
            for name, values in self._iteration_index.items():
                variable = root["iterations"].createVariable(name, "i8", ("iteration",))
                variable.long_name = layout.LONG_NAMES[name]
                variable[:] = values
            if final:
                self._write_final(root.createGroup("final"), final)
            root.setncatts(attributes)

    def close(self) -> None:
        """Close the file as it is."""
        self._file.close()
