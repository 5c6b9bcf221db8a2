"""The words and symbols on figures: for quantities, for numbers, and for telling runs apart."""

from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

from adareg.settings.sweep import flatten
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
}
TARGETS = {
    "gaussian": "Gaussian",
    "boundary_layer": "Boundary layer",
    "disc": "Disc",
    "sine": "Sine",
}


def number(value: float) -> str:
    """In mathtext, without the dollars."""
    if value == 0 or 0.01 < abs(value) < 1e4:
        return f"{value:g}"
    mantissa, exponent = f"{value:.4e}".split("e")
    return (
        "" if float(mantissa) == 1 else rf"{float(mantissa):g}\times"
    ) + f"10^{{{int(exponent)}}}"


def plain(text: object) -> str:
    """A user's text as it is. Some builds of Matplotlib fail on line ends other than newlines."""
    return "\n".join(str(text).splitlines()).replace("$", r"\$")


def setting(run: Run, key: str) -> Any:
    return flatten(run.case).get(key)


def varying_keys(runs: Sequence[Run]) -> list[str]:
    keys = sorted({key for run in runs for key in flatten(run.case)})
    if all(setting(run, "adapt.alpha0") in (None, max(1, run.alpha)) for run in runs):
        keys = [key for key in keys if key != "adapt.alpha0"]  # it only follows α
    return [key for key in keys if len({repr(setting(run, key)) for run in runs}) > 1]


def key_label(key: str) -> str:
    return SYMBOLS.get(key, plain(key.split(".")[-1]))


def value_label(key: str, value: Any) -> str:
    if isinstance(value, float):
        return f"${number(value)}$"
    return plain(PurePath(value).name if value and key.endswith("file") else str(value)[:30])


def run_labels(runs: Sequence[Run]) -> list[str]:
    """What tells the runs apart."""
    keys = varying_keys(runs)

    def part(run: Run, key: str) -> str:
        value = setting(run, key)
        text = value_label(key, value)
        return text if isinstance(value, str) else f"{key_label(key)} = {text}"

    return [
        ", ".join(part(run, key) for key in keys if setting(run, key) is not None)
        or plain(run.name)
        for run in runs
    ]


def example_name(run: Run) -> str:
    return TARGETS.get(run.case.get("target", {}).get("kind"), "Own target")


def by_example(groups: Sequence[list[Run]]) -> list[list[list[Run]]]:
    """The groups of runs that share a target and a domain, in their first order."""
    examples: dict[str, list[list[Run]]] = {}
    for runs in groups:
        domain = runs[0].case["domain"]
        key = repr([runs[0].case.get("target"), domain.get("shape"), domain.get("file")])
        examples.setdefault(key, []).append(runs)
    return list(examples.values())
