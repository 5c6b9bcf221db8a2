"""The cost of a run, as `adareg solve` and `adareg info` print it."""

import math
from collections.abc import Mapping
from typing import Any


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.995 else f"{100 * share:.0f}%"


def _stated(cost: float, error: float) -> str:
    if not math.isfinite(error):
        return ""
    if error >= cost:
        return f" ± {error:.1e} (J cannot be told from 0, so it has no relative error)"
    return f" ± {error:.1e} ({_percent(error / cost)})"


def cost_lines(case: Mapping[str, Any], scalars: Mapping[str, float]) -> str:
    """Files of earlier releases lack some of the scalars."""
    cost = scalars["cost"]
    misfit = scalars["misfit"]
    of_control = scalars.get("control_cost", max(cost - misfit * misfit / 2, 0))
    u_term = "½∫w(u − d)²" if "observe" in case else "½‖u − d‖²"
    f_term = "control" if "control" in case else "½α‖f‖²"
    if is_energy := case.get("regularisation") == "energy":
        f_term = "½α‖∇u‖²"
    lines = [
        f"J = {cost:.7e}{_stated(cost, scalars.get('cost_error', math.nan))}",
        f"  {u_term} = {misfit * misfit / 2:.7e}",
        f"  {f_term:{len(u_term)}} = {of_control:.7e}",
        f"‖u − d‖ = {misfit:.7e}",
    ]
    if math.isfinite(control_error := scalars.get("control_error", math.nan)):
        lines.append(
            f"‖f‖ = {scalars['control_norm']:.7e}, control_error = {_percent(control_error)}"
        )
    if "rtol_cost" not in case["adapt"] and not is_energy:
        lines.append(f"J of the paper's projected control = {scalars['cost_projected']:.7e}")
    return "\n".join(lines)
