"""Appends iterations to a run file. It uses netCDF4 itself, as xarray cannot append."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from pipeline_src.inputs.cells import reference_corners
from pipeline_src.storage.layout import (
    CELL_FIELDS,
    FORMAT_VERSION,
    HISTORY,
    LONG_NAMES,
    NODE_FIELDS,
    SCALARS,
    Snapshot,
)

CHUNK_ROWS = 2**14


def add_variable(
    group: Any, name: str, dimensions: tuple[str, ...], values: Any, long_name: str
) -> None:
    values = np.asarray(values)
    for dimension, size in zip(dimensions, values.shape, strict=True):
        if dimension not in group.dimensions:
            group.createDimension(dimension, size)
    if values.dtype.kind == "U":
        variable = group.createVariable(name, str, dimensions)
    else:
        variable = _create(group, name, values, dimensions, min(values.shape[:1], default=0))
    variable.long_name = long_name
    variable[...] = values


def _create(group: Any, name: str, like: np.ndarray, dimensions: tuple[str, ...], rows: int) -> Any:
    if rows < 1024:
        return group.createVariable(name, like.dtype, dimensions, fill_value=False)
    # One column to a chunk: neighbours in a column are alike, so they compress well.
    chunk = (min(rows, CHUNK_ROWS), *[1] * (like.ndim - 1))
    return group.createVariable(
        name,
        like.dtype,
        dimensions,
        compression="zlib",
        complevel=1,
        chunksizes=chunk,
        chunk_cache=2 * CHUNK_ROWS * like.itemsize * int(np.prod(like.shape[1:])),
        fill_value=False,
    )


class RunWriter:
    """Entries of varying length lie end to end along `node` and `cell`, with their starts."""

    def __init__(self, path: Path, cell_type: str, reference_nodes: np.ndarray) -> None:
        self._root = netCDF4.Dataset(path, "w")
        self._root.setncatts({"format_version": FORMAT_VERSION, "status": "running"})
        self._n_corners = len(reference_corners(cell_type))
        self._meshes, self._iterations = map(self._root.createGroup, ["meshes", "iterations"])
        for group in (self._meshes, self._iterations):
            group.createDimension("node", None)
            group.createDimension("cell", None)
        self._add(self._meshes, "reference_nodes", ("local_node", "dim"), reference_nodes)
        self._history: dict[str, list[Any]] = defaultdict(list)
        self._mesh_index: dict[str, list[int]] = defaultdict(list)
        self._iteration_index: dict[str, list[int]] = defaultdict(list)

    @staticmethod
    def _add(group: Any, name: str, dimensions: tuple[str, ...], values: Any) -> None:
        add_variable(group, name, dimensions, values, LONG_NAMES[name])

    @staticmethod
    def _extend(
        group: Any, dimensions: tuple[str, ...], names: list[str], snapshot: Snapshot
    ) -> int:
        start = len(group.dimensions[dimensions[0]])
        for name in names:
            values = snapshot.arrays[name]
            if name not in group.variables:
                _create(group, name, values, dimensions, CHUNK_ROWS).long_name = LONG_NAMES[name]
            group[name][start : start + len(values)] = values
        return start

    def append(self, snapshot: Snapshot) -> None:
        if "nodes" in snapshot.arrays:
            for along, other, name in [
                ("node", "dim", "nodes"),
                ("cell", "local_node", "cell_nodes"),
            ]:
                start = self._extend(self._meshes, (along, other), [name], snapshot)
                self._mesh_index[f"{along}_start"].append(start)
                self._mesh_index[f"{along}_count"].append(len(snapshot.arrays[name]))
        self._iteration_index["mesh"].append(len(self._mesh_index["node_start"]) - 1)
        for along, names in [("node", ["u", "z"]), ("cell", list(CELL_FIELDS))]:
            start = self._extend(self._iterations, (along,), names, snapshot)
            self._iteration_index[f"{along}_start"].append(start)
        for name, value in snapshot.history.items():
            self._history[name].append(value)

    def _write_final(self, final: dict[str, np.ndarray]) -> None:
        group = self._root.createGroup("final")
        vertices = slice(self._history["n_vertices"][-1])
        self._add(group, "x", ("vertex", "dim"), final["nodes"][vertices])
        self._add(group, "cells", ("cell", "corner"), final["cell_nodes"][:, : self._n_corners])
        self._add(group, "alpha_h", ("cell",), final["alpha_h"])
        fields = [name for name in NODE_FIELDS if name in final]
        for name in fields:
            self._add(group, name, ("vertex",), final[name][vertices])
        if final["cell_nodes"].shape[1] > self._n_corners:
            self._add(group, "nodes", ("node", "dim"), final["nodes"])
            self._add(group, "cell_nodes", ("cell", "local_node"), final["cell_nodes"])
            for name in fields:
                long_name = f"{NODE_FIELDS[name]}, at every Lagrange node"
                add_variable(group, f"{name}_nodes", ("node",), final[name], long_name)

    def finish(
        self, attributes: dict[str, Any], scalars: dict[str, float], final: dict[str, np.ndarray]
    ) -> None:
        """`final` holds the last mesh and its fields; it is empty if no iteration was completed."""
        history = self._history or {name: [] for name in HISTORY if name != "error"}
        for name, values in history.items():
            add_variable(self._root, name, ("iteration",), values, HISTORY[name])
        for name, long_name in SCALARS.items():
            add_variable(self._root, name, (), scalars.get(name, np.nan), long_name)
        for name, values in self._mesh_index.items():
            self._add(self._meshes, name, ("mesh_number",), values)
        for name, values in self._iteration_index.items():
            variable = self._iterations.createVariable(name, "i8", ("iteration",))
            variable.long_name = LONG_NAMES[name]
            variable[:] = values
        if final:
            self._write_final(final)
        self._root.setncatts(attributes)
        self._root.close()

    def abandon(self) -> None:
        if self._root.isopen():
            self._root.close()
