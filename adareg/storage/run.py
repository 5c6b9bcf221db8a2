"""A stored run with all that reports and figures ask of it."""

from collections import defaultdict, deque
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from adareg.settings.document import flatten
from adareg.settings.validation import without_folders
from adareg.storage.layout import ALL_CELL_FIELDS, RESERVED
from pipeline_src.errors import InputError
from pipeline_src.storage.groups import Arrays, arrays, attributes, texts
from pipeline_src.storage.reader import RunFile, opening, require_dimensions

MAX_OPEN = 16
"""The runs of a figure or a table that are open at once. A process may often open only 1,024 files,
and HDF5 takes half a megabyte for each."""
_reopened: deque["Run"] = deque()


class Run(RunFile):
    """A run file of any formulation, with its spectrum if one was given."""

    cell_fields = ALL_CELL_FIELDS
    spectrum: Arrays | None = None
    experiment = ""
    swept: Mapping[str, float | str] = MappingProxyType({})
    """The value of each key that its experiment sweeps."""
    label = ""
    """What the user calls it in a legend."""

    def _reopened(self) -> None:
        _reopened.append(self)
        if len(_reopened) > MAX_OPEN:
            _reopened.popleft().close()

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Its case by dotted keys."""
        return flatten(self.case)

    def setting(self, key: str) -> Any:
        """The value of a swept key, or of any other in its case. A list of one is its item."""
        known = self.swept.get(key, self.settings.get(key))
        value = self.experiment if key == "experiment" else known
        return value[0] if isinstance(value, list) and len(value) == 1 else value

    def shown(self, key: str) -> float | str:
        """A setting as a number, or as text without its folders."""
        value = without_folders(self.setting(key), key.rpartition(".")[2])
        if isinstance(value, int | float) and not isinstance(value, bool):
            return value
        return "" if value is None else str(value)

    @property
    def name(self) -> str:
        """The name of its folder in the workflow, or else that of its file."""
        return self.path.absolute().parent.name if self.path.name == "run.nc" else self.path.stem

    @property
    def alpha(self) -> float:
        """As given, or as found from the noise."""
        given = self.case["alpha"]
        return float(self.history.get("alpha", np.nan) if isinstance(given, dict) else given)

    @property
    def has_actuators(self) -> bool:
        """True if its control is the settings of some actuators."""
        return "actuators" in self.case.get("control", {})

    @property
    def recorded(self) -> list[str]:
        """The names of the user's own numbers in its history."""
        along = (
            name
            for name, values in self.history.items()
            if values.ndim == 1 and values.dtype.kind in "if"
        )
        return [name for name in along if name not in RESERVED and name != "error"]

    @cached_property
    def results(self) -> dict[str, Any]:
        """The scalars and the small tables that it ended with, as `Outcome.results` has them."""
        require_dimensions(self.path, self.history, "q")
        found: dict[str, Any] = {n: float(v) for n, v in self.history.items() if not v.ndim}
        if self.has_actuators:
            found |= arrays(self._tree, ["actuator", "q", "actuator_x", "actuator_integral"])
        if "sensors" in self._tree:
            sensors = arrays(self._tree["sensors"], ["name", "x", "value", "weight", "u"])
            require_dimensions(self.path, sensors, "value")
            found |= {f"sensors/{name}": values for name, values in sensors.items()}
        for group in ("controlled", "observed"):
            if group in self._tree:
                wall = arrays(self._tree[group], ["x", "f", "u", "target"])
                found |= {f"{group}/{name}": values for name, values in wall.items()}
        of_text = found.keys() & {"actuator", "sensors/name"}
        return found | {key: texts(found[key]) for key in of_text}

    def dim_V(self, data: Arrays | None = None) -> np.ndarray:
        """dim V_h along the history, or along a spectrum."""
        return (data or self.history).n_dofs / self.traits.n_fields

    def last_of_spectrum(self, name: str) -> float:
        """A variable of its spectrum at the last iteration, or NaN if it has none."""
        return float(self.spectrum[name][-1]) if self.spectrum and self.n_solves else np.nan

    @property
    def estimator(self) -> np.ndarray:
        """(η_h² + η_α²)^½ at each iteration."""
        return np.asarray(np.hypot(self.history.eta_h, self.history.eta_alpha))

    @property
    def effectivity(self) -> np.ndarray:
        """The estimator over the error. NaN unless both are known in the X-norm."""
        error = np.nan if self.traits.is_judged_by_cost else self.history.get("error", np.nan)
        return self.estimator / np.asarray(error)

    @property
    def seconds(self) -> float:
        """Spent computing: start-up and writing are not counted."""
        names = (name for name in self.history if name.startswith("time_") and name in RESERVED)
        return float(sum(np.nansum(self.history[name]) for name in names))

    @property
    def work(self) -> float:
        """The work of all linear solves, in solves on the last mesh."""
        unknowns = self.history.n_dofs * self.history.get("linear_solves", 1)
        return float(unknowns.sum()) / max(self.last("n_dofs"), 1)


def open_runs(runs: list[Path], spectra: list[Path]) -> list[Run]:
    """The runs, whose files are closed until they are needed again.

    Each spectrum goes to the run that it was computed from.
    """
    opened = []
    by_identity = defaultdict(list)
    for path in runs:
        with Run.open(path) as run:
            opened.append(run)
            by_identity[run.identity].append(run)
    for path in spectra:
        with opening(path, "run_identity", "a file from `adareg spectrum`") as file, file:
            identity = attributes(file)["run_identity"]
            spectrum = arrays(file)
        require_dimensions(path, spectrum, "iteration")
        spectrum["converged"] = spectrum.converged.astype(bool)
        if not (owners := by_identity.get(identity)):
            raise InputError(f"{path}: belongs to none of the runs. Compute it again.")
        for run in owners:
            if run.spectrum is None or len(run.spectrum.iteration) < len(spectrum.iteration):
                run.spectrum = spectrum
    return opened
