"""A table with a row for each run, as runs.csv is."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from adareg.report.labels import labels_by_key
from adareg.report.tables import write_csv
from adareg.storage.run import Run

COLUMNS: dict[str, Callable[[Run], str | float]] = {
    "run": lambda run: run.name,
    "status": lambda run: run.status,
    "solves": lambda run: run.n_solves,
    "vertices": lambda run: run.last("n_vertices"),
    "cumulative_unknowns": lambda run: float(run.history.n_dofs.sum()),
    "seconds": lambda run: round(run.seconds, 2),
    "estimator": lambda run: float(np.hypot(run.last("eta_h"), run.last("eta_alpha"))),
    "error": lambda run: run.last("error") if "error" in run.history else np.nan,
    "cost": lambda run: float(run.history.cost),
    "cost_projected": lambda run: float(run.history.cost_projected),
    "condition": lambda run: run.last_of_spectrum("condition"),
    "cost_error": lambda run: float(run.history.get("cost_error", np.nan)),
    "work": lambda run: run.work,
    "warnings": lambda run: "\n".join(run.warnings),
    "misfit": lambda run: float(run.history.misfit),
}


def row_of(run: Run) -> dict[str, str | float]:
    """The usual columns, its recorded numbers and its swept keys."""
    usual = {name: of(run) for name, of in COLUMNS.items()}
    return usual | {name: run.last(name) for name in run.recorded} | dict(run.swept)


def columns_of(runs: Sequence[Run]) -> list[str]:
    """The names of all columns, with those of recorded numbers and of the swept keys last."""
    swept = sorted({key for run in runs for key in run.swept})
    recorded = {name: None for run in runs for name in run.recorded if name not in swept}
    return [*(COLUMNS if runs else ["run"]), *recorded, *swept]


def write_table(
    runs: Sequence[Run], path: Path, labels: dict[str, str] | list[str] | None = None
) -> list[Path]:
    """Write it as CSV. If any of a figure's `labels` name its runs, they are its last column."""
    texts = labels_by_key([[run] for run in runs], labels)
    rows = [row_of(run) for run in runs]
    if any(texts):
        rows = [
            row | {"label": ", ".join(own.values())} for row, own in zip(rows, texts, strict=True)
        ]
    columns = [*columns_of(runs), *(["label"] if any(texts) else [])]
    write_csv(path, columns, rows, exact={key for run in runs for key in run.swept})
    return [path]
