"""Results for a manuscript: the figure kind `table`, and numbers.tex."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from adareg.report.headings import heading, naming_cell, naming_keys
from adareg.report.labels import labelled, labels_by_key
from adareg.report.latex import latex_cell, latex_label, latex_text
from adareg.report.quantities import QUANTITIES, quantity, varying_keys
from adareg.report.runs_table import COLUMNS, columns_of, row_of
from adareg.report.tables import write_csv
from adareg.report.tabular import Block, write_latex
from adareg.settings.config import Figure
from adareg.settings.validation import suggestion
from adareg.storage.run import Run
from pipeline_src.errors import InputError
from pipeline_src.storage.files import write_text

RESULT = r"""% \result{RUN}{COLUMN} is that cell of runs.csv.
\newcommand{\result}[2]{%
  \ifcsname adareg/\detokenize{#1/#2}\endcsname
    \csname adareg/\detokenize{#1/#2}\endcsname
  \else
    \PackageError{adareg}{runs.csv has no run `\detokenize{#1}' with a column `\detokenize{#2}'}%
      {Look up the names in runs.csv.}%
  \fi}
"""


def write_numbers(runs: Sequence[Run], path: Path) -> list[Path]:
    """Write the macro `\\result`. A number of a run that stopped short says so."""
    columns = [name for name in columns_of(runs) if not set(name) & set("\\%#{}^")]
    lines = [RESULT]
    for run in runs:
        row = row_of(run)
        for column in columns:
            text = latex_cell(row.get(column, np.nan))
            if not (run.converged or column in ("run", "status", "warnings", *run.swept)):
                text += r"\mbox{ (not converged)}"
            name = rf"adareg/\detokenize{{{run.name}/{column}}}"
            lines.append(rf"\expandafter\def\csname {name}\endcsname{{{text}}}" + "\n")
    write_text(path, "".join(lines))
    return [path]


def _is_key(name: str, runs: Sequence[Run]) -> bool:
    """True for a column that says which run it is, and not what came of it."""
    is_result = name in COLUMNS or name in QUANTITIES or any(name in run.recorded for run in runs)
    return name == "run" or not is_result or any(name in run.swept for run in runs)


def _result(run: Run, name: str) -> str | float:
    """At the last iteration."""
    if name in COLUMNS:
        return COLUMNS[name](run)
    values = quantity(run, name).ravel()
    return float(values[-1]) if values.size and values.dtype.kind in "if" else np.nan


def _row(
    run: Run, asked: list[str], keys: list[str], published: Mapping[str, Mapping[str, float]]
) -> dict[str, str | float]:
    """Its name and the columns that were asked for, each followed by any published value."""
    row: dict[str, str | float] = {"run": run.name}
    for name in asked:
        row.setdefault(name, run.shown(name) if name in keys else _result(run, name))
        if any(name in own for own in published.values()):
            row[f"{name}_published"] = published.get(run.experiment, {}).get(name, np.nan)
    return row


def _check(figure: Figure, runs: list[Run]) -> None:
    known = {*COLUMNS, *QUANTITIES, "experiment"}
    known |= {key for run in runs for key in (*run.recorded, *run.swept, *run.settings)}
    if unknown := [name for name in figure.columns or () if name not in known]:
        remedy = suggestion(unknown[0], sorted(known))
        raise InputError(f"figure: columns: none of its runs has `{unknown[0]}`. {remedy}")
    if isinstance(labels := figure.labels or {}, list):
        if len(labels) != len(runs):
            raise InputError(f"figure: labels: the table has {len(runs)} rows. Give one for each.")
        return
    used = {entry for entries in labelled(runs, labels).values() for entry in entries}
    if unused := [entry for entry in labels if entry not in used | {*(figure.columns or ())}]:
        raise InputError(
            f"figure: labels: `{unused[0]}` is none of the table's columns, experiments, runs "
            "or differing values. Correct it, or remove it."
        )


def write_columns(figure: Figure, experiments: dict[str, list[Run]], path: Path) -> list[Path]:
    """Write the kind `table` as CSV, and beside that as LaTeX, with a block for each experiment."""
    groups = [group for group in experiments.values() if group]
    if not (runs := [run for group in groups for run in group]):
        raise InputError("figure: has no runs. Add --experiment NAME RUN.nc")
    _check(figure, runs)
    asked = list(dict.fromkeys(figure.columns or ()))
    keys = [name for name in asked if _is_key(name, runs)]
    texts = dict(zip(runs, labels_by_key([[run] for run in runs], figure.labels), strict=True))

    rows = {run: _row(run, asked, keys, figure.published or {}) for run in runs}
    values = list(rows[runs[0]])[1:]
    for run, row in rows.items():
        row["status"] = run.status
        if any(texts.values()):
            row["label"] = ", ".join(texts[run].values())
    write_csv(path, list(rows[runs[0]]), list(rows.values()), exact=keys)

    names = ["run"] if "run" in keys else _naming(groups, keys, list(texts.values()))
    shown = [*names, *(name for name in values if name not in names)]
    if not all(run.converged for run in runs) and "status" not in shown:
        shown.append("status")
    headings = figure.labels if isinstance(figure.labels, dict) else {}

    def head(name: str) -> str:
        if name in asked and name in headings:
            return latex_label(headings[name])
        return heading(name, runs) if name in (*asked, *names, "status") else "Published"

    def cell(run: Run, name: str) -> str:
        if name in (*names, *keys):
            return naming_cell(run, name, texts[run], shown)
        if name == "status" and not run.converged:
            return latex_text(f"NOT CONVERGED: {run.status}")
        return latex_cell(rows[run][name])

    blocks = [Block([[cell(run, name) for name in shown] for run in group]) for group in groups]
    write_latex(path.with_suffix(".tex"), list(map(head, shown)), blocks, len(names))
    return [path, path.with_suffix(".tex")]


def _naming(groups: list[list[Run]], keys: list[str], labels: list[dict[str, str]]) -> list[str]:
    """The columns that tell the rows apart, of which some may be among the `keys` asked for."""
    varying = [key for group in groups for key in group[0].swept or varying_keys([group])]
    names = ["experiment", *varying] if len(groups) > 1 or not varying else varying
    found = naming_keys(list(dict.fromkeys([*names, *keys])), labels)
    return [key for key in found if key in names or key not in keys]
