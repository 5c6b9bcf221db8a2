"""What figures and tables can show of a run, by name, and the keys that tell runs apart."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from adareg.settings.config import OF_SPECTRUM
from adareg.storage.layout import GENERAL
from adareg.storage.run import Run
from pipeline_src.storage.layout import HISTORY, SCALARS

METHOD_KEYS = (
    *("adapt.strategy", "adapt.estimator", "adapt.marking", "adapt.refine", "adapt.coarsen"),
    *("scheme", "regularisation", "degree", "alpha"),
)
"""If these differ between runs, a reader has to be told, even where other keys would do."""


def _diameter(extreme: Callable[[np.ndarray], float], run: Run) -> np.ndarray:
    by_mesh = {}
    for number in range(run.n_solves):
        if (mesh := run.mesh_number(number)) not in by_mesh:
            data = run.iteration(number, only=())
            chords = (a - b for a, b in combinations(data.x[data.cells.T], 2))
            by_mesh[mesh] = extreme(np.max([np.linalg.norm(c, axis=1) for c in chords], axis=0))
    return np.array([by_mesh[run.mesh_number(number)] for number in range(run.n_solves)])


def _of_spectrum(name: str, run: Run) -> np.ndarray:
    values = np.full(run.n_solves, np.nan)
    if run.spectrum is not None:
        values[run.spectrum.iteration] = run.spectrum[name]
    return values


DERIVED: dict[str, Callable[[Run], Any]] = {
    "estimator": lambda run: run.estimator,
    "effectivity": lambda run: run.effectivity,
    "dim_V": lambda run: run.dim_V(),
    "cumulative_unknowns": lambda run: run.history.n_dofs.cumsum(),
    "unknowns_solved_for": lambda run: (
        run.history.get("linear_solves", 1) * run.history.n_dofs
    ).cumsum(),
    "solves": lambda run: run.n_solves,
    "seconds": lambda run: run.seconds,
    "work": lambda run: run.work,
    **{name: partial(_of_spectrum, name) for name in OF_SPECTRUM},
}
"""These follow from the history and the spectrum."""
OF_MESHES = {"h": partial(_diameter, np.max), "h_min": partial(_diameter, np.min)}
SCALAR_RESULTS = [name for name, (along, _) in GENERAL.results.items() if not along]
QUANTITIES = [
    *DERIVED,
    *OF_MESHES,
    *HISTORY,
    *GENERAL.history,
    "eta_h_built_in",
    *SCALARS,
    *SCALAR_RESULTS,
]


def quantity(run: Run, name: str) -> np.ndarray:
    """Its value at each iteration, or the one that the run has. NaN if it has none."""
    if name in run.swept or not (name in QUANTITIES or name in run.history):
        return np.asarray(run.setting(name))
    if function := (DERIVED | OF_MESHES).get(name):
        return np.asarray(function(run))
    return np.asarray(run.history.get(name, np.nan))


def differing_keys(runs: Sequence[Run], keys: Iterable[str]) -> list[str]:
    """Those of the keys in which any two of the runs differ."""
    return [key for key in keys if any(run.setting(key) != runs[0].setting(key) for run in runs)]


def varying_keys(panels: Sequence[Sequence[Run]], first: Sequence[str] = ()) -> list[str]:
    """The keys that tell the runs of each panel apart, without those that only follow others."""

    def kinds(keys: Sequence[str]) -> int:
        return sum(len({repr(list(map(run.setting, keys))) for run in runs}) for runs in panels)

    def is_within_first(key: str) -> bool:
        return any(key.startswith(f"{other}.") for other in first)

    method = (key for key in METHOD_KEYS if kinds([key]) > len(panels) and not is_within_first(key))
    chosen = list(dict.fromkeys([*first, *method]))
    others = {key for runs in panels for run in runs for key in run.settings}
    # Most defaults that follow from other keys are under `adapt`.
    for key in sorted(others, key=lambda key: (-kinds([key]), key.startswith("adapt."), key)):
        if kinds([*chosen, key]) > kinds(chosen):
            chosen.append(key)
    return chosen
