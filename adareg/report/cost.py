"""The cost of a run, as `adareg solve` and `adareg info` print it."""

from collections.abc import Iterator, Mapping
import math
from typing import Any

import numpy as np


def percent(share: float) -> str:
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
    """To what only some cases ask."""
    if isinstance(case["alpha"], Mapping):
        yield f"α = {results['alpha']:.4e}, for a noise of {case['alpha']['noise']:g}"
    if "sensors/u" in results:
        misses = results["sensors/u"] - results["sensors/value"]
        rms = np.average(misses**2, weights=results["sensors/weight"]) ** 0.5
        worst = np.abs(misses[results["sensors/weight"] > 0]).max()
        yield f"{len(misses):,} sensor(s): missed by {rms:.4g} (rms), and by {worst:.4g} at most"
    if "state_excess" in results:
        yield f"state_excess = {results['state_excess']:.3g}"
    names = results.get("actuator", [])
    for name, setting in zip(names, results.get("q", []), strict=True):
        side = bound_reached(case, name, setting)
        remark = f"  (at its {side} bound)" if side else ""
        yield f"{name:{max(map(len, names))}} = {setting:.6g}{remark}"


def cost_lines(case: Mapping[str, Any], formulation: str, scalars: Mapping[str, Any]) -> str:
    """J with its parts and its errors. Files of earlier releases lack some of the scalars."""
    cost = scalars["cost"]
    misfit = scalars["misfit"]
    of_control = scalars.get("control_cost", max(cost - misfit * misfit / 2, 0))
    u_term = "½∫w(u − d)²" if "observe" in case else "½‖u − d‖²"
    u_term = "misfit" if "sensors" in case else u_term
    f_term = "control" if "control" in case else "½α‖f‖²"
    if formulation == "energy":
        f_term = "½α‖∇u‖²"
    width = max(len(u_term), len(f_term))
    lines = [
        f"J = {cost:.7e}{_stated(cost, scalars.get('cost_error', math.nan))}",
        f"  {u_term:{width}} = {misfit * misfit / 2:.7e}",
        f"  {f_term:{width}} = {of_control:.7e}",
    ]
    if "sensors" not in case:
        lines.append(f"‖u − d‖ = {misfit:.7e}")
    if math.isfinite(control_error := scalars.get("control_error", math.nan)):
        lines.append(
            f"‖f‖ = {scalars['control_norm']:.7e}, control_error = {percent(control_error)}"
        )
    if formulation == "paper":
        lines.append(f"J of the paper's projected control = {scalars['cost_projected']:.7e}")
    return "\n".join([*lines, *_answers(case, scalars)])
