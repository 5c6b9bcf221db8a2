"""Each published number beside the computed one, with a verdict worked out from the data."""

from collections.abc import Callable
from functools import partial
import json
import math
from pathlib import Path
import re
from typing import Any

import numpy as np

from adareg.report.latex import latex_cell
from adareg.report.orders import FINEST_MESHES, slope
from adareg.report.tables import write_csv
from adareg.report.tabular import Block, write_latex
from adareg.settings.adapt import Adapt
from adareg.settings.case import Case
from adareg.settings.document import flatten
from adareg.settings.published import Claim
from adareg.storage.run import Run
from pipeline_src.storage.files import write_text

Measure = Callable[[list[Run]], list[float]]
"""One value, or one for each run; a claim is judged by the worst."""

COLUMNS = ["claim", "statement", "published", "computed", "tolerance", "verdict", "note"]
# They decide whether and how fast a run ends, but not its numbers.
IMMATERIAL = ("solver.", "adapt.max_")
MACROS = {"computed": "", "published": "Published", "verdict": "Verdict"}
"""The columns that become LaTeX macros, with the endings of their names."""
DIGITS = ["Zero", "One", "Two", "Three", "Four", "Five", "Six", "Seven", "Eight", "Nine"]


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


def edited_settings(published: list[Case], runs: list[Run]) -> list[str]:
    """The keys whose values are not the published ones."""
    completed = (case.completed_for(runs[0].dim) for case in published)
    expected = [flatten(json.loads(case.to_json())) for case in completed]
    # An older run lacks the keys that came later, and had their defaults.
    defaults = flatten({"adapt": Adapt().model_dump(exclude_none=True)})
    actual = [defaults | flatten(run.case) for run in runs]
    keys = sorted(key for key in set().union(*expected, *actual) if not key.startswith(IMMATERIAL))

    def values(cases: list[dict[str, Any]], keys: list[str]) -> set[str]:
        return {repr([case.get(key) for key in keys]) for case in cases}

    edited = [key for key in keys if values(expected, [key]) != values(actual, [key])]
    if not edited and values(expected, keys) != values(actual, keys):
        return ["sweep"]  # the same values, in other combinations
    return edited


def _deviation(claim: Claim, value: float) -> float:
    if math.isnan(value):
        return math.inf
    if claim.within_factor is None:
        return abs(value - claim.published)
    if value * claim.published <= 0:
        return math.inf
    return max(value / claim.published, claim.published / value)


def judge(claim: Claim, published: list[Case], runs: list[Run]) -> dict[str, Any]:
    """A claim's row in the table, from its published cases and the runs that were made."""
    computed = math.nan
    obstacle = ""
    if not runs:
        obstacle = f"{claim.experiment} is not in this build"
    elif not all(run.converged for run in runs):
        obstacle = "a run did not converge"
    else:
        if "error" in runs[0].history or claim.measure != "error_order":
            computed = max(MEASURES[claim.measure](runs), key=partial(_deviation, claim))
        if edited := edited_settings(published, runs):
            obstacle = f"the settings were edited: {', '.join(edited)}"
        elif math.isnan(computed):
            obstacle = "the data that it needs is missing or did not converge"
    agrees = _deviation(claim, computed) <= (claim.within_factor or claim.within or 0)
    if claim.within_factor:
        tolerance = f"a factor of {claim.within_factor:g}"
    else:
        tolerance = f"±{claim.within:g}" if claim.within else "exact"
    return {
        "statement": claim.statement,
        "published": claim.published,
        "computed": computed,
        "tolerance": tolerance,
        "verdict": "not comparable" if obstacle else "reproduced" if agrees else "differs",
        "note": obstacle or ("" if agrees else claim.reason),
    }


def _macro(name: str) -> str:
    words = re.sub(r"\d", lambda digit: f"_{DIGITS[int(digit[0])]}_", name)
    return "".join(word.capitalize() for word in re.split(r"[_-]+", words))


def write_claims(
    claims: dict[str, Claim], cases: dict[str, list[Case]], runs: dict[str, list[Run]], folder: Path
) -> list[Path]:
    """Write the claims as CSV, as LaTeX macros and as a LaTeX table. Returns the paths."""
    rows = []
    for name, claim in claims.items():
        own = runs.get(claim.experiment, [])
        rows.append({"claim": name, **judge(claim, cases[claim.experiment], own)})
    write_csv(folder / "claims.csv", COLUMNS, rows)

    macros = [
        rf"\newcommand{{\{_macro(row['claim'])}{suffix}}}{{{latex_cell(row[column])}}}"
        for row in rows
        for column, suffix in MACROS.items()
    ]
    write_text(folder / "claims.tex", "\n".join(macros) + "\n")

    head = ["Claim", "Published", "Computed", "Tolerance", "Verdict"]
    body = [[latex_cell(row[name]) for name in COLUMNS[1:-1]] for row in rows]
    write_latex(folder / "claims_table.tex", head, [Block(body)])
    return [folder / name for name in ("claims.csv", "claims.tex", "claims_table.tex")]
