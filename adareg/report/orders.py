"""Errors on a sequence of meshes, with their orders of convergence."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from adareg.report.headings import heading, naming_cell, naming_keys
from adareg.report.labels import labels_by_key
from adareg.report.latex import latex_cell, latex_text
from adareg.report.quantities import quantity, varying_keys
from adareg.report.tables import write_csv
from adareg.report.tabular import Block, fits, write_latex
from adareg.settings.validation import suggestion
from adareg.storage.run import Run
from pipeline_src.errors import InputError

MESH_KEYS = ("domain.cells", "domain.file", "adapt.levels")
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
        return latex_cell(value, ".2f")
    return latex_cell(value, ".2e" if name == "h" or name in quantities else "")


def _sequences(experiments: dict[str, list[Run]]) -> tuple[list[list[Run]], list[str]]:
    """The runs of each sequence of meshes, and the keys that tell an experiment's apart."""
    sequences: dict[str, list[Run]] = {}
    keys: dict[str, None] = {}
    for name, runs in experiments.items():
        joined = mesh_keys(runs)
        own = varying_keys([runs], joined)[len(joined) :]
        keys |= dict.fromkeys(own)
        for run in runs:
            sequences.setdefault(repr([name, *map(run.setting, own)]), []).append(run)
    return list(sequences.values()), list(keys)


def _rows(runs: list[Run], quantities: Sequence[str]) -> list[dict[str, Any]]:
    """A sequence that never solved still has a row, which says so."""
    stopped = [run.status for run in runs if not run.converged]
    status = f"NOT CONVERGED: {stopped[0]}" if stopped else "converged"
    columns = by_mesh(runs, quantities)
    rows = list(zip(*columns.values(), strict=True)) or [(np.nan,) * len(columns)]
    return [dict(zip(columns, row, strict=True)) | {"status": status} for row in rows]


def _write_latex(
    path: Path,
    sequences: list[list[Run]],
    keys: list[str],
    labels: list[dict[str, str]],
    quantities: Sequence[str],
) -> None:
    """It has only the columns that say something. Names that take too much room become titles."""
    runs = [own[0] for own in sequences]
    blocks = [_rows(own, quantities) for own in sequences]
    table = [row for rows in blocks for row in rows]
    *numbers, _ = table[0]
    numbers = [name for name in numbers if any(np.isfinite(row[name]) for row in table)] or numbers
    orders = [f"{name}_order" for name in quantities]
    head = ["Order" if name in orders else heading(name, runs) for name in numbers]
    cells = [[[_latex(n, row[n], quantities) for n in numbers] for row in rows] for rows in blocks]

    keys = naming_keys(keys, labels)
    key_head = [heading(key, runs) for key in keys]
    names = [
        [naming_cell(run, key, own, keys) for key in keys]
        for run, own in zip(runs, labels, strict=True)
    ]
    in_columns = [
        Block([[*own, *row] for row in rows]) for own, rows in zip(names, cells, strict=True)
    ]
    all_rows = [row for block in in_columns for row in block.rows]
    if all(run.converged for own in sequences for run in own) and fits(
        [key_head + head, *all_rows]
    ):
        write_latex(path, key_head + head, in_columns, len(keys) + 1)
        return
    titled = []
    for own, rows, [first, *_] in zip(names, cells, blocks, strict=True):
        words = [
            f"{word} = {name}" if name.startswith(r"\ensure") else name
            for word, name in zip(key_head, own, strict=True)
        ]
        if first["status"] != "converged":
            words.append(latex_text(first["status"]))
        titled.append(Block(rows, ", ".join(filter(None, words))))
    write_latex(path, head, titled)


def write_orders(
    experiments: dict[str, list[Run]],
    path: Path,
    quantities: Sequence[str] = USUAL,
    labels: dict[str, str] | list[str] | None = None,
) -> list[Path]:
    """Write the table as CSV, and beside that as LaTeX. The `labels` are those of its figure."""
    sequences, keys = _sequences(experiments)
    texts = labels_by_key(sequences, labels)
    table = []
    for runs, own in zip(sequences, texts, strict=True):
        about = {key: runs[0].shown(key) for key in ("experiment", *keys)}
        label = {"label": ", ".join(own.values())} if any(texts) else {}
        table += [about | row | label for row in _rows(runs, quantities)]
    write_csv(path, list(table[0]), table)
    keys = ["experiment", *keys] if len(experiments) > 1 else keys
    _write_latex(path.with_suffix(".tex"), sequences, keys, texts, quantities)
    return [path, path.with_suffix(".tex")]
