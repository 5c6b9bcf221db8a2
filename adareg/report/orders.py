"""Errors on a sequence of meshes, with their orders of convergence."""

from pathlib import Path
from typing import Any

import numpy as np

from adareg.report.quantities import quantity, varying_keys
from adareg.report.tables import latex_cell, latex_text, write_csv, write_latex
from adareg.storage.run import Run

MESH_KEYS = ("domain.cells", "domain.file", "adapt.levels")
HEADINGS = {
    "n_cells": "Cells",
    "dim_V": r"$\dim V_h$",
    "h": "$h$",
    "error": r"$\|e\|_X$",
    "error_order": "Order",
    "eta_h": r"$\eta_h$",
    "eta_h_order": "Order",
    "effectivity": "Effectivity",
}
"""The columns, with their names in LaTeX."""


FINEST_MESHES = 3
"""The number of meshes over which an order of convergence is fitted."""


def slope(x: np.ndarray, y: np.ndarray) -> float:
    """The slope of log y against log x; NaN without two distinct points."""
    if len(np.unique(x)) < 2 or not np.isfinite([x, y]).all():
        return np.nan
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def mesh_keys(runs: list[Run]) -> list[str]:
    """The keys by which these runs make sequences of meshes. An adaptive run has its own."""
    if any(run.setting("adapt.refine") == "adaptive" for run in runs):
        return []
    differing = [key for key in MESH_KEYS if len({repr(run.settings.get(key)) for run in runs}) > 1]
    if not differing and runs[0].setting("adapt.levels"):
        return ["adapt.levels"]
    return differing


def by_mesh(runs: list[Run]) -> dict[str, np.ndarray]:
    """The columns for one sequence, from the last iteration on each of its meshes."""
    columns = {}
    for name in HEADINGS:
        if not name.endswith("order"):
            columns[name] = np.hstack(
                [np.broadcast_to(quantity(r, name), r.n_solves) for r in runs]
            )
    _, from_the_end = np.unique(columns["n_cells"][::-1], return_index=True)
    columns = {name: values[::-1][from_the_end] for name, values in columns.items()}
    # The mean width of a cell falls as h does under uniform refinement, and suits any other too.
    refinement = np.diff(np.log(columns["n_cells"])) / runs[0].dim
    for name in ("error", "eta_h"):
        with np.errstate(all="ignore"):
            columns[f"{name}_order"] = np.r_[np.nan, -np.diff(np.log(columns[name])) / refinement]
    return columns


def _latex(name: str, value: Any) -> str:
    if name in ("error_order", "eta_h_order", "effectivity") and np.isfinite(value):
        return f"${value:.2f}$"
    return latex_cell(value, ".2e" if name in ("h", "error", "eta_h") else "")


def write_orders(experiments: dict[str, list[Run]], path: Path) -> list[Path]:
    """Write the table as CSV, and beside that as LaTeX."""
    sequences: dict[str, list[Run]] = {}
    keys: dict[str, None] = {}
    for name, runs in experiments.items():
        joined = mesh_keys(runs)
        own = varying_keys([runs], joined)[len(joined) :]
        keys |= dict.fromkeys(own)
        for run in runs:
            run.require_iterations()
            sequences.setdefault(repr([name, *map(run.setting, own)]), []).append(run)
    blocks = []
    for runs in sequences.values():
        stopped = [run.status for run in runs if not run.converged]
        about = {"experiment": runs[0].experiment} | {key: runs[0].shown(key) for key in keys}
        about["status"] = f"NOT CONVERGED: {stopped[0]}" if stopped else "converged"
        columns = by_mesh(runs)
        rows = zip(*columns.values(), strict=True)
        blocks.append([about | dict(zip(columns, row, strict=True)) for row in rows])
    table = [row for block in blocks for row in block]
    write_csv(path, ["experiment", *keys, *HEADINGS, "status"], table)

    # LaTeX gets only the columns that say something.
    names = ["experiment", *keys] if len(experiments) > 1 else list(keys)
    names += [name for name in HEADINGS if any(np.isfinite(row[name]) for row in table)]
    if any(row["status"] != "converged" for row in table):
        names.append("status")
    headings = [HEADINGS.get(name) or latex_text(name.split(".")[-1].title()) for name in names]
    cells = [[[_latex(name, row[name]) for name in names] for row in block] for block in blocks]
    write_latex(path.with_suffix(".tex"), "r" * len(names), headings, cells)
    return [path, path.with_suffix(".tex")]
