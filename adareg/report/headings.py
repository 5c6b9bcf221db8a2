"""The headings of a LaTeX table, and the cells that say which row is which."""

from collections.abc import Mapping, Sequence

from adareg.report.latex import latex_cell, latex_label, latex_text
from adareg.storage.run import Run

HEADINGS = {
    "alpha": r"$\alpha$",
    "adapt.rho": r"$\rho$",
    "adapt.theta": r"$\theta$",
    "domain.cells": "Starting cells",
    "n_cells": "Cells",
    "n_vertices": "Vertices",
    "n_dofs": "Unknowns",
    "iteration": "Iterations",
    "dim_V": r"$\dim V_h$",
    "h": "$h$",
    "error": r"$\|e\|_X$",
    "eta_h": r"$\eta_h$",
    "eta_alpha": r"$\eta_\alpha$",
    "effectivity": "Eff.",
    "cost": "$J$",
    "cost_error": "Error of $J$",
    "misfit": r"$\|u - d\|$",
    "control_norm": r"$\|f\|$",
    **{f"alpha_h_{word}": rf"{word.title()} $\alpha_h$" for word in ("min", "mean", "max")},
}


def heading(name: str, runs: Sequence[Run]) -> str:
    """The symbol or the words for a quantity or a key. A recorded number keeps its own name."""
    if any(name in run.recorded for run in runs):
        return latex_text(name)
    if name == "error" and any(run.traits.has_own_forms for run in runs):
        return "Error"  # a scheme has a norm of its own
    words = name.rpartition(".")[2].replace("_", " ")
    return HEADINGS.get(name) or latex_text(words[:1].upper() + words[1:])


def naming_keys(keys: Sequence[str], labels: Sequence[Mapping[str, str]]) -> list[str]:
    """The columns that name the rows: these keys, unless every row has a name of its own.

    A label for any other key goes into the column of the experiment.
    """
    if all("run" in own for own in labels):
        return ["run"]
    has_others = any(key not in keys for own in labels for key in own)
    return ["experiment", *keys] if has_others and "experiment" not in keys else list(keys)


def naming_cell(run: Run, key: str, labels: Mapping[str, str], columns: Sequence[str]) -> str:
    """What a run has under one key of a table with these columns, or the user's label for that."""
    own = [labels[key]] if key in labels else []
    if key == "experiment":
        own += [text for other, text in labels.items() if other not in columns]
    if own:
        return ", ".join(map(latex_label, own))
    return latex_cell(run.name if key == "run" else run.shown(key))
