"""Errors on a sequence of meshes, with their orders of convergence."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from adareg.report.quantities import quantity, varying_keys
from adareg.report.tables import latex_cell, latex_text, write_csv, write_latex
from adareg.settings.validation import suggestion
from adareg.storage.run import Run
from pipeline_src.errors import InputError

MESH_KEYS = ("domain.cells", "domain.file", "adapt.levels")
HEADINGS = {
    "n_cells": "Cells",
    "dim_V": r"$\dim V_h$",
    "h": "$h$",
    "error": r"$\|e\|_X$",
    "eta_h": r"$\eta_h$",
    "eta_alpha": r"$\eta_\alpha$",
    "effectivity": "Effectivity",
}
"""The names of columns in LaTeX."""
OF_MESH = ("n_cells", "dim_V", "h")
USUAL = ("error", "eta_h")
"""What the orders are given of, unless a figure's `y` says otherwise."""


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


def by_mesh(runs: list[Run], quantities: Sequence[str] = USUAL) -> dict[str, np.ndarray]:
    """The columns for one sequence, from the last iteration on each of its meshes."""

    def along(name: str) -> np.ndarray:
        parts = [np.broadcast_to(quantity(run, name), run.n_solves) for run in runs]
        return np.hstack(parts) if name in OF_MESH else np.hstack(parts).astype(float)

    _, from_the_end = np.unique(along("n_cells")[::-1], return_index=True)
    last = -1 - from_the_end
    columns = {name: along(name)[last] for name in OF_MESH}
    # The mean width of a cell falls as h does under uniform refinement, and suits any other too.
    refinement = np.diff(np.log(columns["n_cells"])) / runs[0].dim
    for name in quantities:
        columns[name] = along(name)[last]
        with np.errstate(all="ignore"):
            falls = -np.diff(np.log(np.abs(columns[name])))
        columns[f"{name}_order"] = np.r_[np.nan, falls / refinement][: len(last)]
    return columns | {"effectivity": along("effectivity")[last]}


def require_quantities(runs: list[Run], quantities: Sequence[str]) -> None:
    """Raise `InputError` for one that none of the runs has."""
    for name in quantities:
        values = (quantity(run, name) for run in runs)
        if not any(own.dtype.kind in "if" and np.isfinite(own).any() for own in values):
            recorded = sorted({own for run in runs for own in run.recorded})
            remedy = suggestion(name, [*recorded, *USUAL, "eta_alpha"])
            raise InputError(f"figure: y: none of its runs has `{name}`. {remedy}")


def _latex(name: str, value: Any, quantities: Sequence[str]) -> str:
    is_ratio = name == "effectivity" or name in [f"{own}_order" for own in quantities]
    if is_ratio and np.isfinite(value):
        return f"${value:.2f}$"
    return latex_cell(value, ".2e" if name == "h" or name in quantities else "")


def _heading(name: str, quantities: Sequence[str], has_own_norm: bool) -> str:
    if name not in quantities and name.removesuffix("_order") in quantities:
        return "Order"
    if name == "error" and has_own_norm:
        return "Error"
    return HEADINGS.get(name) or latex_text(
        name if name in quantities else name.split(".")[-1].title()
    )


def write_orders(
    experiments: dict[str, list[Run]], path: Path, quantities: Sequence[str] = USUAL
) -> list[Path]:
    """Write the table as CSV, and beside that as LaTeX."""
    sequences: dict[str, list[Run]] = {}
    keys: dict[str, None] = {}
    for name, runs in experiments.items():
        joined = mesh_keys(runs)
        own = varying_keys([runs], joined)[len(joined) :]
        keys |= dict.fromkeys(own)
        for run in runs:
            sequences.setdefault(repr([name, *map(run.setting, own)]), []).append(run)
    blocks = []
    for runs in sequences.values():
        stopped = [run.status for run in runs if not run.converged]
        about = {"experiment": runs[0].experiment} | {key: runs[0].shown(key) for key in keys}
        about["status"] = f"NOT CONVERGED: {stopped[0]}" if stopped else "converged"
        columns = by_mesh(runs, quantities)
        # A sequence that never solved still has a row, which says so.
        rows = list(zip(*columns.values(), strict=True)) or [(np.nan,) * len(columns)]
        blocks.append([about | dict(zip(columns, row, strict=True)) for row in rows])
    table = [row for block in blocks for row in block]
    write_csv(path, ["experiment", *keys, *columns, "status"], table)

    # LaTeX gets only the columns that say something.
    names = ["experiment", *keys] if len(experiments) > 1 else list(keys)
    names += [name for name in columns if any(np.isfinite(row[name]) for row in table)]
    if any(row["status"] != "converged" for row in table):
        names.append("status")
    has_own_norm = any(runs[0].traits.has_own_forms for runs in sequences.values())
    headings = [_heading(name, quantities, has_own_norm) for name in names]
    cells = [
        [[_latex(name, row[name], quantities) for name in names] for row in block]
        for block in blocks
    ]
    write_latex(path.with_suffix(".tex"), "r" * len(names), headings, cells)
    return [path, path.with_suffix(".tex")]
