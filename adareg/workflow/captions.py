"""The sentences of a caption that state the settings of its runs."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from adareg.settings.case import Case
from adareg.settings.domain import Domain

TOLERANCES = {
    "tol_alpha": "tol_α",
    "rtol_alpha": "tol_α (relative)",
    "tol_h": "tol_h",
    "rtol_h": "tol_h (relative)",
    "rtol_cost": "tolerance on J (relative)",
}
MESHES = {
    "adaptive": "a mesh refined adaptively from",
    "uniform": "a mesh refined uniformly from",
    "none": "a fixed mesh of",
}


def _number(value: float) -> str:
    mantissa, exponent = f"{value:e}".split("e")
    return f"{value:g}" if 0.01 < value < 1e4 else f"{float(mantissa):g}e{int(exponent)}"


def _listed(texts: Iterable[str]) -> str:
    *first, last = dict.fromkeys(texts)
    return f"{', '.join(first)} and {last}" if first else last


def _mesh(domain: Domain) -> str:
    if domain.file:
        return Path(domain.file).name
    sides = " × ".join(f"{count:,}" for count in domain.divisions)
    return f"{sides} {['cells', 'squares', 'cubes'][len(domain.divisions) - 1]}"


def _settings(case: Case) -> dict[str, float]:
    """Those that the run depends on."""
    adapt = (case.completed_for(len(case.domain.divisions)) if case.domain.shape else case).adapt
    settings = {"σ": case.noise} if case.noise else {"α": case.alpha}
    if adapt.strategy in ("paper", "uniform"):
        settings["ρ"] = adapt.rho
    if adapt.refine == "adaptive":
        settings["θ"] = adapt.theta
    is_tested = {"alpha": adapt.strategy != "fixed", "h": adapt.refine != "none", "cost": True}
    for key, symbol in TOLERANCES.items():
        if (value := getattr(adapt, key)) and is_tested[key.partition("_")[2]]:
            settings[symbol] = value
    return settings


def _of_experiment(cases: list[Case]) -> str:
    settings = list(map(_settings, cases))
    symbols = dict.fromkeys(symbol for own in settings for symbol in own)
    values = [
        f"{symbol} = {_listed(_number(own[symbol]) for own in settings if symbol in own)}"
        for symbol in symbols
    ]
    kind = _listed(MESHES[case.adapt.refine] for case in cases)
    by_size = sorted(cases, key=lambda case: case.domain.cells or [])
    text = f"{'; '.join(values)}; on {kind} {_listed(_mesh(case.domain) for case in by_size)}"
    if unused := [symbol for symbol in "ρθ" if symbol not in symbols]:
        text += f" ({_listed(unused)} not used)"
    return text


def settings_in_words(experiments: Mapping[str, list[Case]]) -> str:
    """α, ρ, θ, the tolerances and the mesh. Of several experiments, each has its sentence."""
    sentences = {name: _of_experiment(cases) for name, cases in experiments.items()}
    if len(sentences) == 1:
        return f"Settings: {sentences.popitem()[1]}."
    return " ".join(f"{name.replace('_', ' ').capitalize()}: {s}." for name, s in sentences.items())
