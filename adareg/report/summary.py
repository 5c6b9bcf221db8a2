"""Runs in brief: as text for `adareg info`, and as rows of a table."""

from pathlib import Path

import numpy as np
import yaml

from adareg.report.cost import cost_lines
from adareg.report.tables import write_csv
from adareg.storage.run import Run


def _row(run: Run) -> dict[str, str | float]:
    history = run.history
    return {
        "run": run.name,
        "status": run.status,
        "solves": run.n_solves,
        "vertices": run.last("n_vertices"),
        "cumulative_unknowns": float(history.n_dofs.sum()),
        "seconds": round(run.seconds, 2),
        "estimator": float(np.hypot(run.last("eta_h"), run.last("eta_alpha"))),
        "error": run.last("error") if "error" in history else np.nan,
        "cost": float(history.cost),
        "cost_projected": float(history.cost_projected),
        "condition": run.last_of_spectrum("condition"),
        "cost_error": float(history.get("cost_error", np.nan)),
        "work": run.work,
        "warnings": "\n".join(run.warnings),
        "misfit": float(history.misfit),
    }


def write_table(experiments: dict[str, list[Run]], path: Path) -> list[Path]:
    """A row for each run. The columns of recorded numbers and of the swept keys come last."""
    runs = [run for own in experiments.values() for run in own]
    swept = sorted({key for run in runs for key in run.swept})
    recorded = {name: None for run in runs for name in run.recorded if name not in swept}
    columns = [*(_row(runs[0]) if runs else ["run"]), *recorded, *swept]
    rows = [_row(r) | {name: r.last(name) for name in r.recorded} | dict(r.swept) for r in runs]
    write_csv(path, columns, rows, exact=swept)
    return [path]


def describe(run: Run) -> str:
    """What `adareg info` prints of a run."""
    attributes = run.attributes
    status = run.status if run.converged else f"NOT CONVERGED ({run.status})"
    lines = [f"status      {status}: {attributes['reason']}"]
    lines += [f"WARNING     {warning}" for warning in run.warnings]
    lines += [f"columns     {line}" for line in attributes.get("inferred", "").splitlines()]
    if run.n_solves:
        last = run.last
        tol_h = f"tolerance {last('tol_h'):.3g}" if last("tol_h") < np.inf else "not tested"
        lines += [
            f"iterations  {run.n_solves - 1} ({run.n_solves} solves, {run.seconds:.1f} s)",
            f"mesh        {last('n_vertices'):,.0f} vertices, {last('n_cells'):,.0f} cells "
            f"({run.cell_type}, degree {run.case['degree']}), {last('n_dofs'):,.0f} unknowns",
            f"eta_h       {last('eta_h'):.4e} ({tol_h})",
            f"eta_alpha   {last('eta_alpha'):.4e} (tolerance {last('tol_alpha'):.3g})",
            f"alpha_h     {last('alpha_h_min'):.3g} to {last('alpha_h_max'):.3g}",
        ]
        if "error" in run.history and not run.traits.is_judged_by_cost:
            lines += [f"error       {last('error'):.4e} (effectivity {run.effectivity[-1]:.3f})"]
        lines += [f"{name:11} {last(name):.4e}" for name in run.recorded]
        lines += ["", cost_lines(run.case, run.traits, run.results)]
    case = yaml.safe_dump(run.case, default_flow_style=None, allow_unicode=True, width=96)
    origin = f"{attributes['revision']}, DOLFINx {attributes['dolfinx_version']}"
    return "\n".join([*lines, "", case, f"Made by adareg {origin}."])
