"""The two controls of a run, and what each achieves through the state equation."""

import numpy as np
from dolfinx import fem

from pipeline_src.errors import Stopped
from pipeline_src.paper.optimality import OptimalitySystem, ProjectedTarget
from pipeline_src.problem import Delivered, Solution


def achieved(
    system: OptimalitySystem, d: ProjectedTarget, alpha: float, f: fem.Function, guess: fem.Function
) -> Delivered:
    """−Δu = f, and the parts of J = ½‖u − d‖² + ½α‖f‖²."""
    V = system.V
    forms = system.forms
    load = V.partition.assemble(forms.load, {forms.z: f})
    u = system.solver.solve(system.K, load, guess, slack=100)
    misfit = d.misfit(u)
    norm = V.partition.all_ranks.sum(V.values(f) * load)
    if not np.isfinite(misfit + alpha * norm):
        raise Stopped("non_finite", "the cost is not finite. Rescale the problem.")
    return Delivered(f, u, misfit**0.5, norm**0.5, alpha * norm / 2)


def projected_control(
    system: OptimalitySystem, solution: Solution, alpha_h: np.ndarray
) -> fem.Function:
    """The paper's: (α_h f, τ) = (z_h, τ) for every τ, whatever its boundary values."""
    cells = system.V.partition
    forms = system.forms
    mass = cells.bind(forms.mass, {forms.weight: alpha_h})
    return system.solver.project(mass, cells.assemble(forms.load, {forms.z: solution.z}))
