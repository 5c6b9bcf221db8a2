"""Writes a run file as the run goes.

zlib would take a tenth of a run's time. ISA-L writes the same format eight times as fast, so the
chunks are shuffled and deflated here, and handed to HDF5 ready-made. Readers see no difference.
"""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
from isal import isal_zlib
import netCDF4
import numpy as np

from pipeline_src.geometry.cells import reference_corners
from pipeline_src.storage import layout
from pipeline_src.storage.layout import FurtherVariables
from pipeline_src.storage.variables import add_variable, create_variable

CHUNK_ROWS = 2**14
"""The rows of an array that HDF5 compresses at a time."""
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


def declare(group: Any, name: str, dtype: str, along: tuple[str, ...]) -> Any:
    """A netCDF4 variable that `Appender` can fill. A chunk is one column: those compress well."""
    chunk = (CHUNK_ROWS, *[1] * (len(along) - 1))
    filters = {"compression": "zlib", "complevel": 1, "shuffle": True}
    return group.createVariable(name, dtype, along, chunksizes=chunk, fill_value=False, **filters)


class Appender:
    """The growing end of a variable that `declare` has made."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._dataset = dataset
        self._pending = np.empty((0, *dataset.shape[1:]), dataset.dtype)
        self._written = 0

    def __len__(self) -> int:
        return self._written + len(self._pending)

    def append(self, rows: np.ndarray) -> None:
        """Add rows, and write the chunks that they fill."""
        self._pending = np.concatenate([self._pending, rows], dtype=self._pending.dtype)
        self._write(len(self._pending) // CHUNK_ROWS * CHUNK_ROWS)

    def finish(self) -> None:
        """Write the last chunk, however short it is."""
        self._write(len(self._pending))

    def _write(self, n_rows: int) -> None:
        if n_rows == 0:
            return
        rows = self._pending[:n_rows]
        self._dataset.resize(self._written + n_rows, axis=0)
        for start in range(0, n_rows, CHUNK_ROWS):
            for column in np.ndindex(rows.shape[1:]):
                values = rows[start : start + CHUNK_ROWS, *column]
                chunk = np.zeros(CHUNK_ROWS, rows.dtype)
                chunk[: len(values)] = values
                shuffled = chunk.view(np.uint8).reshape(CHUNK_ROWS, -1).T.tobytes()
                offset = (self._written + start, *column)
                self._dataset.id.write_direct_chunk(offset, isal_zlib.compress(shuffled, 1))
        self._pending = self._pending[n_rows:].copy()
        self._written += n_rows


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
        self._further = further
        self._cell_fields = {**layout.CELL_FIELDS, **further.cell_fields}
        self._long_names = layout.LONG_NAMES | self._cell_fields
        self._path = path
        self._n_corners = len(reference_corners(cell_type))
        with netCDF4.Dataset(path, "w") as root:
            root.setncatts({"format_version": layout.FORMAT_VERSION, "status": "running"})
            for group in map(root.createGroup, ["meshes", "iterations"]):
                group.createDimension("node", None)
                group.createDimension("cell", None)
            _add(root["meshes"], "reference_nodes", ("local_node", "dim"), reference_nodes)
            for name, (where, dtype, along) in growing.items():
                declare(root[where], name, dtype, along).long_name = self._long_names[name]
        self._file = h5py.File(path, "r+")
        self._growing = {name: Appender(self._file[growing[name][0]][name]) for name in growing}
        self._history: dict[str, list[Any]] = defaultdict(list)
        self._mesh_index: dict[str, list[int]] = defaultdict(list)
        self._iteration_index: dict[str, list[int]] = defaultdict(list)

    def append(self, history: Mapping[str, Any], pieces: layout.Pieces) -> None:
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
        for name, value in history.items():
            self._history[name].append(value)

    def first_on_last_mesh(self) -> int:
        """The number of the iteration with which the last mesh came."""
        meshes = self._iteration_index["mesh"]
        return meshes.index(meshes[-1])

    def _fill(self, group: Any, name: str, rows: layout.Rows, shape: tuple[int, ...] = ()) -> None:
        """Write a variable. If a shape is given, only those first rows and columns go in."""
        shape = shape or rows.shape
        along = layout.dimensions(name, self._cell_fields)
        variable = create_variable(group, name, along, shape, rows.dtype, self._long_names[name])
        start = 0
        for piece in rows.pieces():
            piece = piece[: shape[0] - start, *map(slice, shape[1:])]
            variable[start : start + len(piece)] = piece
            if (start := start + len(piece)) == shape[0]:
                break

    def _write_final(self, group: Any, final: dict[str, layout.Rows]) -> None:
        vertices = self._history["n_vertices"][-1]
        nodes = final["nodes"]
        cell_nodes = final["cell_nodes"]
        self._fill(group, "x", nodes, (vertices, nodes.shape[1]))
        self._fill(group, "cells", cell_nodes, (cell_nodes.shape[0], self._n_corners))
        for name in sorted(final.keys() & self._cell_fields.keys() - {"eta_h", "eta_alpha"}):
            self._fill(group, name, final[name])
        fields = [name for name in layout.NODE_FIELDS if name in final]
        for name in fields:
            self._fill(group, name, final[name], (vertices,))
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
        history = self._history or {name: [] for name in layout.HISTORY if name != "error"}
        long_names = {**layout.HISTORY, **self._further.history}
        with netCDF4.Dataset(self._path, "a") as root:
            for name, values in history.items():
                add_variable(root, name, ("iteration",), values, long_names[name])
            for name, long_name in layout.SCALARS.items():
                add_variable(root, name, (), results.get(name, np.nan), long_name)
            for path in (path for path in self._further.results if path in results):
                folder, _, name = path.rpartition("/")
                along, long_name = self._further.results[path]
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
