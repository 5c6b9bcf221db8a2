"""Reading run files, one iteration at a time."""

import json
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np
import xarray as xr

from pipeline_src.errors import InputError
from pipeline_src.mesh.cells import Mesh, reference_corners
from pipeline_src.storage.layout import CELL_FIELDS, FORMAT_VERSION, LONG_NAMES

INDEX = ("mesh", "node_start", "cell_start", "node_count", "cell_count")


def open_tree(path: Path, required_attribute: str, what: str) -> xr.DataTree:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Check the path.")
    try:
        tree = xr.open_datatree(path, engine="netcdf4")
    except (OSError, ValueError, RuntimeError):
        raise InputError(f"{path}: is not a whole NetCDF file. Give {what}.") from None
    if not {"format_version", required_attribute} <= tree.attrs.keys():
        raise InputError(f"{path}: is not {what}.")
    if tree.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path}: was written by a newer adareg. Upgrade to read it.")
    return tree


class Run:
    def __init__(self, tree: xr.DataTree, path: Path = Path("run"), file: Any = None) -> None:
        """`file` is the same in h5py, which reads an iteration five times as fast as xarray."""
        self._file, self._dataset = file, cache((file or tree).__getitem__)
        self._last_mesh: tuple[int, list[np.ndarray]] = -1, []
        self.tree, self.path = tree, path
        self.history = tree.to_dataset().load()
        self.case: dict[str, Any] = json.loads(tree.attrs["case"])
        self.status: str = tree.attrs["status"]
        self.identity: str = tree.attrs["identity"]
        self.warnings: list[str] = tree.attrs.get("warnings", "").splitlines()
        self.cell_type: str = tree.attrs["cell_type"]
        self.dim: int = tree["meshes"].sizes["dim"]
        self.n_solves: int = self.history.sizes["iteration"]
        self.spectrum: xr.Dataset | None = None

    @classmethod
    def open(cls, path: Path) -> Self:
        tree = open_tree(path, "case", "a run file from `adareg solve`")
        return cls(tree, path, h5py.File(path, locking=False))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.tree.close()
        if self._file:
            self._file.close()

    @property
    def name(self) -> str:
        return self.path.absolute().parent.name if self.path.name == "run.nc" else self.path.stem

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def adapts_to_cost(self) -> bool:
        """Whether the squares of its estimators are errors of J, and not in the X-norm."""
        return "rtol_cost" in self.case["adapt"]

    def require_iterations(self) -> None:
        if not self.n_solves:
            raise InputError(f"{self.path}: holds no iteration, as the run ended {self.status}.")

    def last(self, name: str) -> float:
        return float(self.history[name][-1]) if self.n_solves else np.nan

    def last_of_spectrum(self, name: str) -> float:
        return np.nan if self.spectrum is None else float(self.spectrum[name][-1])

    @property
    def estimator(self) -> np.ndarray:
        return np.asarray(np.hypot(self.history.eta_h, self.history.eta_alpha))

    @property
    def effectivity(self) -> np.ndarray:
        """NaN where the exact solution is not known."""
        return self.estimator / np.asarray(
            np.nan if self.adapts_to_cost else self.history.get("error", np.nan)
        )

    @property
    def seconds(self) -> float:
        """Spent computing: start-up and writing are not counted."""
        times = [values for name, values in self.history.items() if str(name).startswith("time_")]
        return float(sum(values.sum() for values in times))

    @property
    def work(self) -> float:
        """Of all linear solves, in solves on the last mesh."""
        unknowns = self.history.n_dofs * self.history.get("linear_solves", 1)
        return float(unknowns.sum()) / max(self.last("n_dofs"), 1)

    @cached_property
    def final(self) -> xr.Dataset:
        self.require_iterations()
        return self.tree.children["final"].to_dataset(inherit=False)

    @cached_property
    def _index(self) -> dict[str, dict[str, np.ndarray]]:
        groups = {group: self.tree[group].variables for group in ("iterations", "meshes")}
        return {g: {str(n): v.values for n, v in groups[g].items() if n in INDEX} for g in groups}

    def _rows(self, group: str, name: str, number: int) -> np.ndarray:
        along, mesh = (
            str(self.tree[group].variables[name].dims[0]),
            self._index["iterations"]["mesh"][number],
        )
        start = self._index[group][f"{along}_start"][mesh if group == "meshes" else number]
        rows = slice(start, start + self._index["meshes"][f"{along}_count"][mesh])
        return np.asarray(self._dataset(f"{group}/{name}")[rows])

    def field(self, name: str, number: int) -> np.ndarray:
        """One array of one iteration, by node or by cell."""
        return self._rows("iterations", name, number)

    def iteration(self, number: int) -> xr.Dataset:
        if not -self.n_solves <= number < self.n_solves:
            raise InputError(f"{self.path}: has iterations 0 to {self.n_solves - 1}, not {number}.")
        number %= self.n_solves
        mesh = int(self._index["iterations"]["mesh"][number])
        if mesh != self._last_mesh[0]:
            self._last_mesh = (
                mesh,
                [self._rows("meshes", n, number) for n in ("nodes", "cell_nodes")],
            )
        nodes, cell_nodes = self._last_mesh[1]
        vertices = slice(int(self.history.n_vertices.values[number]))
        stored = self.tree["iterations"].variables
        data: dict[str, Any] = {
            "x": (("vertex", "dim"), nodes[vertices]),
            "cells": (("cell", "corner"), cell_nodes[:, : len(reference_corners(self.cell_type))]),
            **{name: ("cell", self.field(name, number)) for name in CELL_FIELDS if name in stored},
        }
        for name in ("u", "z"):
            data[name] = ("vertex", (values := self.field(name, number))[vertices])
            if self.case["degree"] > 1:
                data[f"{name}_nodes"] = ("node", values)
                data |= {
                    "nodes": (("node", "dim"), nodes),
                    "cell_nodes": (("cell", "local_node"), cell_nodes),
                }
        described = {name: (*pair, {"long_name": LONG_NAMES[name]}) for name, pair in data.items()}
        return xr.Dataset(described, attrs={"iteration": number, "mesh": mesh})

    def mesh(self, data: xr.Dataset) -> Mesh:
        """Of `final` or of an iteration."""
        return Mesh(self.cell_type, data["x"].values, data["cells"].values)


def open_runs(runs: list[Path], spectra: list[Path]) -> list[Run]:
    """Each spectrum goes to the run that it was computed from."""
    opened = [Run.open(path) for path in runs]
    for path in spectra:
        with open_tree(path, "run_identity", "a file from `adareg spectrum`") as tree:
            identity = tree.attrs["run_identity"]
            owners = [run for run in opened if run.identity == identity]
            if not owners:
                raise InputError(f"{path}: belongs to none of the runs. Compute it again.")
            for run in owners:
                if (
                    run.spectrum is None
                    or run.spectrum.sizes["iteration"] < tree.sizes["iteration"]
                ):
                    run.spectrum = tree.to_dataset().load()
    return opened
