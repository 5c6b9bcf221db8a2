"""The controls, each with the cost that it really achieves."""

from dataclasses import dataclass

import numpy as np
from dolfinx import fem

from pipeline_src.errors import Stopped
from pipeline_src.method.optimality import Solution, solve
from pipeline_src.method.problem import Problem


@dataclass(frozen=True)
class Control:
    f: fem.Function
    state: fem.Function
    """The solution of −Δu = f."""
    misfit: float
    """‖u − d‖"""
    norm: float
    """‖f‖"""
    cost: float


def achieved(problem: Problem, f: fem.Function, guess: fem.Function) -> Control:
    forms, matrices, load = problem.forms, problem.matrices, problem.load(f)
    u = matrices.solver.solve(matrices.K, load, guess)
    resolved = problem.cells.integrate(forms.misfit, {forms.u: u, forms.d: problem.d.function})
    misfit = resolved + problem.whole.sum(problem.d.remainder)
    norm = problem.whole.sum(problem.V.values(f) * load)
    if not np.isfinite(cost := (misfit + problem.case.alpha * norm) / 2):
        raise Stopped("non_finite", "the cost is not finite. Rescale the problem.")
    return Control(f, u, float(np.sqrt(misfit)), float(np.sqrt(norm)), cost)


def controls(problem: Problem, alpha_h: np.ndarray, last: Solution) -> tuple[Control, Control]:
    """The discrete optimum on the last mesh, and the paper's projected control."""
    alpha, V = problem.case.alpha, problem.V
    is_exact = problem.whole.max(alpha_h) == alpha
    exact = last if is_exact else solve(problem, np.full_like(alpha_h, alpha), last)
    optimum = achieved(problem, V.function(V.values(exact.z) / alpha), exact.u)
    if is_exact:
        return optimum, optimum
    # (α_h f, τ) = (z_h, τ) for every τ, those that do not vanish on the boundary too.
    projected = problem.matrices.solver.project(problem.mass(alpha_h), problem.load(last.z))
    return optimum, achieved(problem, projected, last.u)
