"""The two controls of a run, and what each achieves through the state equation."""

from dolfinx import fem
import numpy as np

from pipeline_src.errors import Stopped
from pipeline_src.paper.optimality import OptimalitySystem, ProjectedTarget
from pipeline_src.problem import EvaluatedControl, Solution


def achieved(
    system: OptimalitySystem, d: ProjectedTarget, alpha: float, f: fem.Function, guess: fem.Function
) -> EvaluatedControl:
    """A control with its state −Δu = f, solved from a `guess`, and the parts of J."""
    V = system.V
    forms = system.forms
    load = V.mesh.assemble(forms.load, {forms.z: f})
    [u], _ = system.solver.solve(system.K, [load], guess, rtol_factor=100)
    misfit = d.misfit(u)
    norm = V.mesh.all_ranks.sum(V.values(f) * load)
    if not np.isfinite(misfit + alpha * norm):
        raise Stopped("non_finite", "the cost is not finite. Rescale the problem.")
    return EvaluatedControl(f, u, misfit**0.5, norm**0.5, alpha * norm / 2)


def projected_control(
    system: OptimalitySystem, solution: Solution, alpha_h: np.ndarray
) -> fem.Function:
    """The paper's control: (α_h f, τ) = (z_h, τ) for every τ, whatever its boundary values."""
    mesh = system.V.mesh
    forms = system.forms
    mass = mesh.bind(forms.mass, {forms.weight: alpha_h})
    return system.solver.project(mass, mesh.assemble(forms.load, {forms.z: solution.z}))
