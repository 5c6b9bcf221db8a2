"""The cost of a run, as `adareg solve` and `adareg info` print it."""

from collections.abc import Iterator, Mapping
from itertools import zip_longest
import math
from typing import Any

import numpy as np

from pipeline_src.storage.traits import Traits

ROUNDING = 1e-9
"""A value below this share of the range of u is the linear solver's error, and is shown as 0."""


def percent(share: float) -> str:
    """A share in per cent, to two digits."""
    return f"{100 * share:.2g}%" if share < 0.995 else f"{100 * share:.0f}%"


def _stated(cost: float, error: float) -> str:
    if not math.isfinite(error):
        return ""
    if error >= cost:
        return f" ± {error:.1e} (J cannot be told from 0, so it has no relative error)"
    return f" ± {error:.1e} ({percent(error / cost)})"


def bound_reached(case: Mapping[str, Any], actuator: str, setting: float) -> str | None:
    """`lower` or `upper`, if the actuator is at that bound."""
    bounds = case["control"]["actuators"][actuator]
    return next((side for side in ("lower", "upper") if bounds.get(side) == setting), None)


def _answers(case: Mapping[str, Any], results: Mapping[str, Any]) -> Iterator[str]:
    """The lines that only some runs have."""
    if "control_integral" in results:
        ends = np.array([results["state_min"], results["state_max"]])
        low, high = np.where(np.abs(ends) < ROUNDING * np.ptp(ends), 0, ends)
        yield f"∫f = {results['control_integral']:.6g}, and u is between {low:.6g} and {high:.6g}"
    if isinstance(case["alpha"], Mapping):
        yield f"α = {results['alpha']:.4e}, for a noise of {case['alpha']['noise']:g}"
    if "sensors/u" in results:
        misses = results["sensors/u"] - results["sensors/value"]
        rms = np.average(misses**2, weights=results["sensors/weight"]) ** 0.5
        worst = np.where(results["sensors/weight"] > 0, np.abs(misses), -1).argmax()
        name = results.get("sensors/name", range(1, len(misses) + 1))[worst]
        yield (
            f"{len(misses):,} sensor(s): missed by {rms:.4g} (rms), "
            f"and by {abs(misses[worst]):.4g} at most, at sensor {name}"
        )
    if "observed/u" in results and results["observed/u"].size:
        misses = results["observed/u"] - results["observed/target"]
        low, high = np.nanmin(misses), np.nanmax(misses)
        yield f"On the observed wall, u − d is between {low:.4g} and {high:.4g}"
    if "last_concavity" in results:
        yield (
            "The equation is nonlinear, so the optimum is a local one. "
            "The gap that α_h leaves is an estimate, and no bound."
        )
    if "state_excess" in results:
        yield f"state_excess = {results['state_excess']:.3g}"
    names = results.get("actuator", [])
    integrals = results.get("actuator_integral", [])
    for name, setting, integral in zip_longest(names, results.get("q", []), integrals):
        side = bound_reached(case, name, setting)
        remark = f"  (at its {side} bound)" if side else ""
        remark += "" if integral is None else f"  (∫f = {integral:.6g})"
        yield f"{name:{max(map(len, names))}} = {setting:.6g}{remark}"


def _note_on_alpha(case: Mapping[str, Any], share: float, misfit: float) -> Iterator[str]:
    """A large share of the control in J shows that α is what keeps u from the data."""
    if share > 0.5 and misfit > 0 and not isinstance(case["alpha"], Mapping):
        data = "readings" if "sensors" in case else "target"
        also = " or sparsity" if "sparsity" in case.get("control", {}) else ""
        yield (
            f"The control's cost is {percent(share)} of J. "
            f"A smaller α{also} would come closer to the {data}, with a larger control."
        )


def cost_lines(case: Mapping[str, Any], traits: Traits, scalars: Mapping[str, Any]) -> str:
    """J with its parts and its errors. Files of earlier releases lack some of the scalars."""
    cost = scalars["cost"]
    if traits.has_own_forms:
        return f"J = {cost:.7e}, by the scheme's own form. It has no stated error."
    misfit = scalars["misfit"]
    of_control = scalars.get("control_cost", max(cost - misfit * misfit / 2, 0))
    u_term = "½∫w(u − d)²" if "observe" in case else "½‖u − d‖²"
    has_other_misfits = "sensors" in case or "observed/u" in scalars
    u_term = "misfit" if has_other_misfits else u_term
    f_term = "control" if "control" in case else traits.control_term
    width = max(len(u_term), len(f_term))
    lines = [
        f"J = {cost:.7e}{_stated(cost, scalars.get('cost_error', math.nan))}",
        f"  {u_term:{width}} = {misfit * misfit / 2:.7e}",
        f"  {f_term:{width}} = {of_control:.7e}",
    ]
    if not has_other_misfits:
        lines.append(f"‖u − d‖ = {misfit:.7e}")
    if math.isfinite(control_error := scalars.get("control_error", math.nan)):
        lines.append(
            f"‖f‖ = {scalars['control_norm']:.7e}, control_error = {percent(control_error)} "
            "(the numerical error, not what the data leave open)"
        )
    if traits.has_projected_control:
        lines.append(f"J of the paper's projected control = {scalars['cost_projected']:.7e}")
    note = _note_on_alpha(case, of_control / (cost or 1), misfit)
    return "\n".join([*lines, *_answers(case, scalars), *note])
