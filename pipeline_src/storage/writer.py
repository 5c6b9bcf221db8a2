"""Writes a run file as the run goes."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import h5py
import netCDF4
import numpy as np

from pipeline_src.mesh.cells import reference_corners
from pipeline_src.storage.appender import Appender, declare
from pipeline_src.storage.layout import (
    FORMAT_VERSION,
    HISTORY,
    LONG_NAMES,
    NODE_FIELDS,
    SCALARS,
    Snapshot,
)
from pipeline_src.storage.variables import add_variable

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


def _add(group: Any, name: str, dimensions: tuple[str, ...], values: Any) -> None:
    add_variable(group, name, dimensions, values, LONG_NAMES[name])


class RunWriter:
    """Entries of varying length lie end to end along `node` and `cell`, with their starts."""

    def __init__(self, path: Path, cell_type: str, reference_nodes: np.ndarray) -> None:
        self._path, self._n_corners = path, len(reference_corners(cell_type))
        with netCDF4.Dataset(path, "w") as root:
            root.setncatts({"format_version": FORMAT_VERSION, "status": "running"})
            for group in map(root.createGroup, ["meshes", "iterations"]):
                group.createDimension("node", None)
                group.createDimension("cell", None)
            _add(root["meshes"], "reference_nodes", ("local_node", "dim"), reference_nodes)
            for name, (where, dtype, dimensions) in GROWING.items():
                declare(root[where], name, dtype, dimensions).long_name = LONG_NAMES[name]
        self._file = h5py.File(path, "r+")
        self._growing = {
            name: Appender(self._file[where][name]) for name, (where, _, _) in GROWING.items()
        }
        self._history: dict[str, list[Any]] = defaultdict(list)
        self._mesh_index: dict[str, list[int]] = defaultdict(list)
        self._iteration_index: dict[str, list[int]] = defaultdict(list)

    def append(self, snapshot: Snapshot) -> None:
        if "nodes" in snapshot.arrays:
            for along, name in [("node", "nodes"), ("cell", "cell_nodes")]:
                self._mesh_index[f"{along}_start"].append(len(self._growing[name]))
                self._mesh_index[f"{along}_count"].append(len(snapshot.arrays[name]))
        self._iteration_index["mesh"].append(len(self._mesh_index["node_start"]) - 1)
        self._iteration_index["node_start"].append(len(self._growing["u"]))
        self._iteration_index["cell_start"].append(len(self._growing["alpha_h"]))
        for name, appender in self._growing.items():
            if name in snapshot.arrays:
                appender.append(snapshot.arrays[name])
        for name, value in snapshot.history.items():
            self._history[name].append(value)

    def _write_final(self, group: Any, final: dict[str, np.ndarray]) -> None:
        vertices = slice(self._history["n_vertices"][-1])
        _add(group, "x", ("vertex", "dim"), final["nodes"][vertices])
        _add(group, "cells", ("cell", "corner"), final["cell_nodes"][:, : self._n_corners])
        _add(group, "alpha_h", ("cell",), final["alpha_h"])
        fields = [name for name in NODE_FIELDS if name in final]
        for name in fields:
            _add(group, name, ("vertex",), final[name][vertices])
        if final["cell_nodes"].shape[1] > self._n_corners:
            _add(group, "nodes", ("node", "dim"), final["nodes"])
            _add(group, "cell_nodes", ("cell", "local_node"), final["cell_nodes"])
            for name in fields:
                long_name = f"{NODE_FIELDS[name]}, at every Lagrange node"
                add_variable(group, f"{name}_nodes", ("node",), final[name], long_name)

    def finish(
        self, attributes: dict[str, Any], scalars: dict[str, float], final: dict[str, np.ndarray]
    ) -> None:
        """`final` holds the last mesh and its fields; it is empty if no iteration was completed."""
        for appender in self._growing.values():
            appender.finish()
        self.close()
        history = self._history or {name: [] for name in HISTORY if name != "error"}
        with netCDF4.Dataset(self._path, "a") as root:
            for name, values in history.items():
                add_variable(root, name, ("iteration",), values, HISTORY[name])
            for name, long_name in SCALARS.items():
                add_variable(root, name, (), scalars.get(name, np.nan), long_name)
            for name, values in self._mesh_index.items():
                _add(root["meshes"], name, ("mesh_number",), values)
            for name, values in self._iteration_index.items():
                variable = root["iterations"].createVariable(name, "i8", ("iteration",))
                variable.long_name = LONG_NAMES[name]
                variable[:] = values
            if final:
                self._write_final(root.createGroup("final"), final)
            root.setncatts(attributes)

    def close(self) -> None:
        self._file.close()
