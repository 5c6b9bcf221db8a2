"""A run in brief, as `adareg info` prints it."""

import numpy as np
import yaml

from adareg.report.cost import cost_lines
from adareg.storage.run import Run


def describe(run: Run) -> str:
    """What `adareg info` prints of a run."""
    attributes = run.attributes
    status = run.status if run.converged else f"NOT CONVERGED ({run.status})"
    lines = [f"status      {status}: {attributes['reason']}"]
    lines += [f"WARNING     {warning}" for warning in run.warnings]
    lines += [f"columns     {line}" for line in attributes.get("inferred", "").splitlines()]
    if run.n_solves:
        last = run.last
        tol_h = f"tolerance {last('tol_h'):.3g}" if last("tol_h") < np.inf else "not tested"
        lines += [
            f"iterations  {run.n_solves - 1} ({run.n_solves} solves, {run.seconds:.1f} s)",
            f"mesh        {last('n_vertices'):,.0f} vertices, {last('n_cells'):,.0f} cells "
            f"({run.cell_type}, degree {run.case['degree']}), {last('n_dofs'):,.0f} unknowns",
            f"eta_h       {last('eta_h'):.4e} ({tol_h})",
            f"eta_alpha   {last('eta_alpha'):.4e} (tolerance {last('tol_alpha'):.3g})",
            f"alpha_h     {last('alpha_h_min'):.3g} to {last('alpha_h_max'):.3g}",
        ]
        if "error" in run.history and not run.traits.is_judged_by_cost:
            lines += [f"error       {last('error'):.4e} (effectivity {run.effectivity[-1]:.3f})"]
        lines += [f"{name:11} {last(name):.4e}" for name in run.recorded]
        lines += ["", cost_lines(run.case, run.traits, run.results)]
    case = yaml.safe_dump(run.case, default_flow_style=None, allow_unicode=True, width=96)
    origin = f"{attributes['revision']}, DOLFINx {attributes['dolfinx_version']}"
    return "\n".join([*lines, "", case, f"Made by adareg {origin}."])
