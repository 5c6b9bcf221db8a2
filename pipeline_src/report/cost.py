"""The cost of a run, as `adareg solve` and `adareg info` print it."""

from collections.abc import Mapping


def cost_lines(alpha: float, scalars: Mapping[str, float]) -> str:
    misfit, norm = scalars["misfit"], scalars["control_norm"]
    return (
        f"J = {scalars['cost']:.7e}\n"
        f"  ½‖u − d‖² = {misfit * misfit / 2:.7e}\n"
        f"  ½α‖f‖²    = {alpha * norm * norm / 2:.7e}\n"
        f"‖u − d‖ = {misfit:.7e}\n"
        f"J of the paper's projected control = {scalars['cost_projected']:.7e}"
    )
