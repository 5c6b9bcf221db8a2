"""The quantities that claims are about, computed from an experiment's runs."""

from collections.abc import Callable
from functools import partial

import numpy as np

from adareg.storage.run import Run

Measure = Callable[[list[Run]], list[float]]
"""One value, or one for each run; a claim is judged by the worst."""

FINEST_MESHES = 3
"""An order of convergence is fitted over so many."""


def slope(x: np.ndarray, y: np.ndarray) -> float:
    """The slope of log y against log x; NaN without two distinct points."""
    if len(np.unique(x)) < 2 or not np.isfinite([x, y]).all():
        return np.nan
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def _each(measure: Callable[[Run], float]) -> Measure:
    return lambda runs: [measure(run) for run in runs]


def _order(name: str, run: Run) -> float:
    n_cells, values = (run.history[key][-FINEST_MESHES:] for key in ("n_cells", name))
    return slope(n_cells ** (-1 / run.dim), values)


def _power(name: str, which: int, runs: list[Run]) -> list[float]:
    """An exponent of the least-squares fit C hᵖ α^q to the runs with α < 1."""
    runs = [run for run in runs if run.alpha < 1]
    values = np.array([run.last_of_spectrum(name) for run in runs])
    factors = np.log([[run.last("n_cells") ** (-1 / run.dim), run.alpha, np.e] for run in runs])
    if len(runs) < 3 or not np.isfinite(values).all() or np.linalg.matrix_rank(factors) < 3:
        return [np.nan]
    return [float(np.linalg.lstsq(factors, np.log(values))[0][which])]


def _late_slopes(runs: list[Run]) -> list[float]:
    """The slopes of λ_min against dim V_h once α_h is frozen, if the mesh then still doubles."""
    slopes = []
    for run in runs:
        if run.spectrum is not None:
            frozen = (run.history.eta_alpha < run.history.tol_alpha)[run.spectrum.iteration]
            n_dofs = run.spectrum.n_dofs[frozen]
            smallest = run.spectrum.lambda_min[frozen]
            if frozen.any() and n_dofs[-1] >= 2 * n_dofs[0]:
                slopes.append(slope(n_dofs, smallest))
    return slopes or [np.nan]


def _share_with_fewer_vertices(runs: list[Run]) -> list[float]:
    vertices = [run.last("n_vertices") for run in sorted(runs, key=lambda run: run.alpha)]
    return [float(np.mean(np.diff(vertices) > 0)) if len(runs) > 1 else np.nan]


MEASURES: dict[str, Measure] = {
    "iterations": _each(lambda run: run.last("iteration")),
    "vertices": _each(lambda run: run.last("n_vertices")),
    "alpha_h_max": _each(lambda run: run.last("alpha_h_max")),
    "effectivity": _each(lambda run: float(run.effectivity[-1])),
    "error_order": _each(partial(_order, "error")),
    "eta_h_order": _each(partial(_order, "eta_h")),
    "lambda_min_late_slope": _late_slopes,
    "share_with_fewer_vertices": _share_with_fewer_vertices,
    **{
        f"{name}_power_of_{factor}": partial(_power, name, which)
        for name in ("lambda_min", "lambda_max", "condition")
        for which, factor in enumerate(["h", "alpha"])
    },
}
