"""The cost of a run, as `adareg solve` and `adareg info` print it."""

import math
from collections.abc import Mapping
from typing import Any


def cost_lines(case: Mapping[str, Any], scalars: Mapping[str, float]) -> str:
    cost, misfit = scalars["cost"], scalars["misfit"]
    error = scalars.get("cost_error", math.nan)  # files of the first release lack it
    stated = f" ± {error:.1e}" + (f" ({100 * error / cost:.2g}%)" if cost else "")
    u_term = "½∫w(u − d)²" if "observe" in case else "½‖u − d‖²"
    f_term = "control" if "control" in case else "½α‖f‖²"
    lines = [
        f"J = {cost:.7e}{stated if math.isfinite(error) else ''}",
        f"  {u_term} = {misfit * misfit / 2:.7e}",
        f"  {f_term:{len(u_term)}} = {cost - misfit * misfit / 2:.7e}",
        f"‖u − d‖ = {misfit:.7e}",
        f"J of the paper's projected control = {scalars['cost_projected']:.7e}",
    ]
    return "\n".join(lines[:-1] if "rtol_cost" in case["adapt"] else lines)
