"""The words and symbols on figures: for quantities, for numbers, and for telling runs apart."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from matplotlib.mathtext import MathTextParser

from adareg.report.quantities import differing_keys
from adareg.settings import own_code
from adareg.settings.validation import without_folders
from adareg.storage.run import Run

ERROR = r"$\|e\|_X$"
ETA = r"$(\eta_h^2 + \eta_\alpha^2)^{1/2}$"
ETA_H = r"$\eta_h$"
ETA_ALPHA = r"$\eta_\alpha$"
ALPHA_H = r"$\alpha_h$"
DIM_V = r"$\dim V_h$"
SYMBOLS = {
    "alpha": r"$\alpha$",
    "adapt.alpha0": r"$\alpha_h^0$",
    "adapt.rho": r"$\rho$",
    "adapt.theta": r"$\theta$",
    "adapt.tol_h": r"$\mathrm{tol}_h$",
    "adapt.tol_alpha": r"$\mathrm{tol}_\alpha$",
    "error": ERROR,
    "estimator": ETA,
    "eta_h": ETA_H,
    "eta_alpha": ETA_ALPHA,
    "dim_V": DIM_V,
    "h": "$h$",
    "h_min": "Smallest $h_T$",
    **{f"alpha_h_{word}": rf"{word.title()} $\alpha_h$" for word in ("min", "mean", "max")},
    **{word: word.title() for word in ("iteration", "solves", "seconds", "effectivity", "work")},
    "n_vertices": "Vertices",
    "n_cells": "Cells",
    "n_dofs": "Unknowns",
    "cumulative_unknowns": "Cumulative unknowns",
    "unknowns_solved_for": "Unknowns solved for",
    "cost": "Achieved $J$",
    "cost_error": "Stated error of $J$",
    "cost_projected": "$J$ of the projected control",
    "misfit": r"$\|u - d\|$",
    "control_norm": r"$\|f\|$",
    "condition": "Condition number",
    "lambda_max": r"Largest $|\lambda|$",
    "lambda_min": r"Smallest $|\lambda|$",
}
VALUES = {
    ("regularisation", "l2"): r"$\frac{1}{2}\alpha\,\|f\|^2$",
    ("regularisation", "energy"): r"$\frac{1}{2}\alpha\,\|\nabla u\|^2$ (energy)",
}
USUAL = {"adapt.refine": "adaptive", "adapt.marking": "maximum", "adapt.coarsen": "False"}


def number(value: float) -> str:
    """In mathtext, without the dollars."""
    if value == 0 or 0.01 < abs(value) < 1e4:
        return f"{value:g}"
    mantissa, exponent = f"{value:.4e}".split("e")
    factor = "" if float(mantissa) == 1 else rf"{float(mantissa):g}\times"
    return f"{factor}10^{{{int(exponent)}}}"


def plain(text: object) -> str:
    """A user's text as it is. Some builds of Matplotlib fail on line ends other than newlines."""
    return "\n".join(str(text).splitlines()).replace("$", r"\$")


def typeset(text: str) -> str:
    """A user's title or label. What stands between dollars is maths, if it can be."""
    try:
        MathTextParser("path").parse(text := "\n".join(text.splitlines()))
    except ValueError:
        return plain(text)
    return text


def name_label(name: str) -> str:
    """The symbol or the words for a quantity or a key."""
    return SYMBOLS.get(name, plain(name.split(".")[-1]))


def quantity_label(name: str, runs: Sequence[Run]) -> str:
    """`name_label`, though a scheme's error is in a norm of its own."""
    has_own_norm = any(run.traits.has_own_forms for run in runs)
    return "error" if name == "error" and has_own_norm else name_label(name)


def value_label(key: str, value: Any) -> str:
    """A setting's value, for a legend or a tick."""
    if isinstance(value, float):
        return f"${number(value)}$"
    text = str(without_folders(value, key.rpartition(".")[2]))
    return VALUES.get((key, text)) or plain(text if len(text) <= 40 else f"{text[:39]}…")


def setting_label(run: Run, key: str) -> str:
    """What a run has under a key, for a title."""
    value = run.setting(key)
    if key in ("target.kind", "experiment"):
        return plain(str(value).replace("_", " ").capitalize())
    return value_label(key, value) if isinstance(value, str) else _parts(run, [key], Counter())[0]


def _parts(run: Run, keys: Sequence[str], functions: Counter[str]) -> list[str]:
    """What a run has under these keys. A usual choice goes unsaid beside any other."""
    values = {key: run.setting(key) for key in keys}
    given = {key: value for key, value in values.items() if value not in (None, "default")}
    unusual = {key: value for key, value in given.items() if str(value) != USUAL.get(key)}
    parts = []
    for key, value in (unusual or dict(list((given or values).items())[:1])).items():
        text = value_label(key, "default" if value is None else value)
        if functions[name := text.rpartition(":")[2]] == 1:  # no other file has its namesake
            text = name
        if not isinstance(value, str):
            text = f"{name_label(key)} = {text}"
        elif key not in ("adapt.strategy", "regularisation", "experiment") and len(keys) > 1:
            text = f"{name_label(key)}: {text}"
        parts.append(text)
    return parts


def run_labels(runs: Sequence[Run], keys: Sequence[str]) -> list[str]:
    """What tells the runs apart under these keys, after any label of the user's."""
    of_functions = [*(f"adapt.{key}" for key in own_code.KEYS), *own_code.OUTER_KEYS]
    named = {run.setting(key) for run in runs for key in of_functions}
    functions = Counter(choice.rpartition(":")[2] for choice in filter(own_code.is_own, named))
    by_label = defaultdict(list)
    for run in runs:
        by_label[run.label].append(run)
    own = {label: differing_keys(alike, keys) for label, alike in by_label.items()} | {"": keys}
    parts = ([run.label, *_parts(run, own[run.label], functions)] for run in runs)
    return [", ".join(filter(None, texts)) for texts in parts]


def example_name(run: Run) -> str:
    """A run's target in a few words, or else its experiment."""
    formula = run.setting("target.expression") or ""
    if 0 < len(formula) <= 30:
        return f"$d$ = {plain(formula.removesuffix('.0'))}"
    other = run.shown("target.file") or run.experiment.replace("_", " ") or run.name
    kind = run.setting("target.kind")
    return str(kind).replace("_", " ").capitalize() if kind else plain(other)


def by_example(groups: Sequence[list[Run]]) -> list[list[list[Run]]]:
    """The runs of each experiment, by their target and their domain, in their first order."""
    examples: dict[str, dict[int, list[Run]]] = {}
    for number, runs in enumerate(groups):
        for run in runs:
            key = repr([run.case.get("target"), run.setting("domain.shape")])
            examples.setdefault(key, {}).setdefault(number, []).append(run)
    return [list(example.values()) for example in examples.values()]
