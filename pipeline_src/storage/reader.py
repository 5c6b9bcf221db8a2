"""Reading run files, one iteration at a time."""

from collections.abc import Container, Iterator
from contextlib import contextmanager
import errno
from functools import cached_property
import json
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from pipeline_src.errors import InputError, raised_in
from pipeline_src.geometry.cells import DIMENSIONS, Mesh, reference_corners
from pipeline_src.storage.groups import Arrays, arrays, attributes, open_hdf5
from pipeline_src.storage.layout import CELL_FIELDS, FORMAT_VERSION, HISTORY, SCALARS, SYSTEM_FIELD
from pipeline_src.storage.traits import stored_traits

INDEX = ("mesh", "node_start", "cell_start", "node_count", "cell_count", "reference_nodes")
OPTIONAL = {"error", "linear_solves", "alpha", "control_cost", "cost_error", "control_error"}
"""Not every run has these, or not every release wrote them."""


def partly_saved(path: Path, sign: str) -> InputError:
    """The error for a run file that has lost something, with the sign of that."""
    return InputError(
        f"{path}: {sign}, as when only a part of a run was saved again. "
        "Use the file that `adareg solve` wrote, or save it as a whole DataTree."
    )


@contextmanager
def opening(path: Path, required_attribute: str, what: str) -> Iterator[h5py.File]:
    """Open a stored file. If it lacks the attribute or is damaged, say `what` was expected."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Check the path.")
    try:
        with path.open("rb") as start:
            file = None if start.read(3) == b"CDF" else open_hdf5(path)
        if not (file and {"format_version", required_attribute} <= file.attrs.keys()):
            raise InputError(f"{path}: is not {what}.")
        if file.attrs["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path}: was written by a newer adareg. Upgrade to read it.")
        yield file
    except (OSError, KeyError, RuntimeError) as error:
        if not (isinstance(error, OSError) or raised_in(error, "h5py")):
            raise
        if isinstance(error, OSError) and error.errno in (errno.EMFILE, errno.ENFILE, errno.EACCES):
            raise InputError(f"{path}: cannot be opened ({error.strerror}).") from None
        raise InputError(f"{path}: is not a whole NetCDF file. Give {what}.") from None


def require_dimensions(path: Path, variables: Arrays, *names: str) -> None:
    """Raise `InputError` if one of these has become a scalar, as xarray's `isel` leaves it."""
    for name in names:
        if name in variables and not variables[name].ndim:
            raise partly_saved(path, f"has only one value of `{name}`")


class RunFile:
    """A stored run. `tree` is its file, opened by h5py or by xarray."""

    cell_fields = CELL_FIELDS

    def __init__(self, tree: Any, path: Path = Path("run")) -> None:
        self._open_tree = tree
        self._datasets: dict[str, Any] = {}
        self.path = path
        self._last_mesh: tuple[int, list[np.ndarray]] = -1, []
        self.history = arrays(tree)
        if missing := {*HISTORY, *SCALARS} - OPTIONAL - self.history.keys():
            raise partly_saved(path, f"lacks the variable `{min(missing)}`")
        require_dimensions(path, self.history, "iteration")
        self.attributes = attributes(tree)
        if missing := {"case", "status", "identity", "cell_type"} - self.attributes.keys():
            raise partly_saved(path, f"lacks the attribute `{min(missing)}`")
        self.case: dict[str, Any] = json.loads(self.attributes["case"])
        self.status: str = self.attributes["status"]
        self.identity: str = self.attributes["identity"]
        self.warnings: list[str] = self.attributes.get("warnings", "").splitlines()
        self.cell_type: str = self.attributes["cell_type"]
        self.dim = DIMENSIONS[self.cell_type]
        self.n_solves = len(self.history.iteration)
        self.traits = stored_traits(self.attributes, self.case)

    @classmethod
    def open(cls, path: Path) -> Self:
        """The run in a file."""
        with opening(path, "case", "a run file from `adareg solve`") as file:
            return cls(file, path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close its file. The history stays, and asking for anything else opens the file again."""
        if self._open_tree is not None:
            self._open_tree.close()
        self._open_tree = None
        self._datasets = {}
        self._last_mesh = -1, []

    @property
    def _tree(self) -> Any:
        if self._open_tree is None:
            with opening(self.path, "identity", "a run file from `adareg solve`") as file:
                if attributes(file)["identity"] != self.identity:
                    raise InputError(f"{self.path}: changed while it was read. Try again.")
            self._open_tree = file
            self._reopened()
        return self._open_tree

    def _reopened(self) -> None:
        """Called when its file has been opened again."""

    def _dataset(self, name: str) -> Any:
        if name not in self._datasets:
            self._datasets[name] = self._tree[name]
        return self._datasets[name]

    @property
    def converged(self) -> bool:
        """True if the run met its tolerances."""
        return self.status == "converged"

    def require_iterations(self) -> None:
        """Raise `InputError` if the run stopped before its first solve."""
        if not self.n_solves:
            raise InputError(f"{self.path}: holds no iteration, as the run ended {self.status}.")

    def last(self, name: str) -> float:
        """A variable of the history at the last iteration, or NaN if there is none."""
        return float(self.history[name][-1]) if self.n_solves else np.nan

    @cached_property
    def final(self) -> Arrays:
        """The last mesh and its fields, the controls among them."""
        self.require_iterations()
        return arrays(self._group("final"))

    def _group(self, name: str) -> Any:
        if name not in self._tree:
            raise partly_saved(self.path, f"lacks the group `{name}`")
        return self._tree[name]

    @cached_property
    def _index(self) -> dict[str, Arrays]:
        return {group: arrays(self._group(group), INDEX) for group in ("iterations", "meshes")}

    @property
    def reference_nodes(self) -> np.ndarray:
        """The Lagrange nodes of the reference cell."""
        return self._index["meshes"].reference_nodes

    def mesh_number(self, number: int) -> int:
        """The number of the mesh that an iteration used."""
        return int(self._index["iterations"].mesh[number])

    @cached_property
    def _node_fields(self) -> list[str]:
        """The fields that were solved for."""
        return ["u", "z", *filter(SYSTEM_FIELD.fullmatch, self._group("iterations"))]

    def _rows(self, group: str, name: str, number: int) -> np.ndarray:
        along = "node" if name in ("nodes", *self._node_fields) else "cell"
        mesh = self.mesh_number(number)
        start = self._index[group][f"{along}_start"][mesh if group == "meshes" else number]
        rows = slice(start, start + self._index["meshes"][f"{along}_count"][mesh])
        return np.asarray(self._dataset(f"{group}/{name}")[rows])

    def row(self, number: int) -> dict[str, Any]:
        """The history of one iteration."""
        return {name: values[number] for name, values in self.history.items() if values.ndim}

    def field(self, name: str, number: int) -> np.ndarray:
        """One array of one iteration, by node or by cell."""
        return self._rows("iterations", name, number)

    def iteration(self, number: int, only: Container[str] | None = None) -> Arrays:
        """An iteration's mesh and fields, named as in `final`. `only` spares other fields."""
        if not -self.n_solves <= number < self.n_solves:
            raise InputError(f"{self.path}: has iterations 0 to {self.n_solves - 1}, not {number}.")
        if (mesh := self.mesh_number(number)) != self._last_mesh[0]:
            rows = [self._rows("meshes", name, number) for name in ("nodes", "cell_nodes")]
            self._last_mesh = mesh, rows
        nodes, cell_nodes = self._last_mesh[1]
        is_linear = self.case["degree"] == 1
        vertices = slice(int(self.history.n_vertices[number]))
        n_corners = len(reference_corners(self.cell_type))
        data = Arrays(x=nodes[vertices], cells=cell_nodes[:, :n_corners])
        for name in (*self.cell_fields, *self._node_fields):
            if name in self._dataset("iterations") and (only is None or name in only):
                data[name] = values = self.field(name, number)
                if name not in self.cell_fields and not is_linear:
                    data |= {name: values[vertices], f"{name}_nodes": values}
        return data if is_linear else Arrays(data, nodes=nodes, cell_nodes=cell_nodes)

    def mesh(self, data: Arrays) -> Mesh:
        """The mesh of `final` or of an iteration."""
        return Mesh(self.cell_type, data.x, data.cells)
