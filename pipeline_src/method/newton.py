"""The optimality system with α_h in the cost, by a semismooth Newton method:

L u = F(z) + g,        Lᵀ z = w (d − u)
"""

from dataclasses import replace
from itertools import count

import numpy as np
from dolfinx import fem

from pipeline_src.errors import Stopped
from pipeline_src.linear.krylov import Report
from pipeline_src.linear.operators import Blocks
from pipeline_src.method.optimality import Solution
from pipeline_src.method.problem import Problem

MAX_STEPS, PATIENCE, MAX_RAISES = 50, 10, 5
DEFECT, DEFECT_ON_A_FIXED_MESH = 1e-2, 1e-6
"""Of the tolerance on J."""
ROUNDING = 1e-24
"""Of ∫ w u²: a cost below this is lost in the rounding of u."""


def plus(problem: Problem, u: fem.Function, step: fem.Function, length: float = 1) -> fem.Function:
    return problem.V.function(problem.V.values(u) + length * problem.V.values(step))


def state_residual(problem: Problem, u: fem.Function, f: np.ndarray) -> np.ndarray:
    """f + g − L u, with f at the control's points."""
    residual = problem.cells.assemble(problem.forms.state_residual, problem.symbols(u))
    if problem.fields.conditions:
        wall = problem.natural
        residual += wall.points.load(wall.flux - wall.transfer * wall.points.values(u))
    return residual + problem.law.points.load(f)


def adjoint_residual(problem: Problem, u: fem.Function, z: fem.Function) -> np.ndarray:
    """w (d − u) − Lᵀ z"""
    residual = problem.cells.assemble(problem.forms.adjoint_residual, problem.symbols(u, z))
    if problem.fields.conditions:
        wall = problem.natural
        residual -= wall.points.load(wall.transfer * wall.points.values(z))
    return residual


def response(problem: Problem, load: np.ndarray, looser: float = 1) -> fem.Function:
    """L⁻¹ load"""
    matrices = problem.matrices
    return matrices.solver.solve(matrices.L, load, None, looser, matrices.transpose)


def cost(problem: Problem, u: fem.Function, f: np.ndarray) -> float:
    """J, with the true α."""
    law = problem.law
    value = problem.misfit(u) / 2 + law.points.integral(law.cost(f, problem.case.alpha))
    if not np.isfinite(value):
        raise Stopped("non_finite", "the cost is not finite. Check the data and its scale.")
    return value


def jacobian(problem: Problem, slope: np.ndarray) -> Blocks:
    """[[L, −F′], [w, Lᵀ]]"""
    m = problem.matrices
    return m.L, m.solver.mass_at(problem.law.points, slope), m.M, m.transpose or m.L


def step_length(
    problem: Problem, alpha: np.ndarray, z: np.ndarray, dz: np.ndarray, start: float
) -> float:
    """Minimises the convex dual function along the step, on which the adjoint equation holds.

    Its derivative is the state residual times dz, which is `start` at the beginning.
    """
    law = problem.law
    f, linear = law.F(z, alpha), start + law.points.integral(law.slope(z, alpha) * dz * dz)

    def derivative(t: float) -> float:
        return start + law.points.integral((law.F(z + t * dz, alpha) - f) * dz) - t * linear

    if start >= 0 or derivative(1) <= 0.01 * abs(start):
        return 1.0
    from scipy.optimize import brentq  # slow to import

    return float(brentq(derivative, 0, 1, xtol=1e-14, rtol=1e-2))


def _steps(
    problem: Problem, alpha_h: np.ndarray, start: Solution, most: int
) -> tuple[Solution, bool]:
    """The iterate after at most so many steps, and whether it has converged."""
    V, law, matrices, adapt = problem.V, problem.law, problem.matrices, problem.case.adapt
    u, z, report, alpha = start.u, start.z, start.report, alpha_h[law.points.cell]
    share = (adapt.rtol_cost or 0) * (DEFECT_ON_A_FIXED_MESH if adapt.refine == "none" else DEFECT)
    adjoint_holds = not (start.is_carried or law.is_linear)
    for taken in count():
        f = law.F(z_points := law.points.values(z), alpha)
        if law.is_linear and taken:
            return Solution(u, z, report, cost=cost(problem, u, f)), True
        residual = state_residual(problem, u, f)
        if adjoint_holds:
            # The rest of the duality gap is ½ ∫ w (u − the state of F(z))².
            shift = response(problem, residual, looser=1e3)
            defect, J = problem.observed(shift) / 2, cost(problem, plus(problem, u, shift), f)
            converged = defect <= share * J or defect <= ROUNDING * problem.observed(u)
            if converged or taken == most:
                break
        blocks = jacobian(problem, law.slope(z_points, alpha))
        loads = residual, adjoint_residual(problem, u, z)
        looser = 100 if problem.ancestry or report.solves else 1  # for a small increment
        du, dz, step = matrices.solver.solve_pair(
            blocks, loads, None, looser, bool(matrices.transpose)
        )
        length, report = 1.0, report + step
        if adjoint_holds:
            slope = problem.whole.sum(residual * V.values(dz))
            length = step_length(problem, alpha, z_points, law.points.values(dz), slope)
        u, z, adjoint_holds = plus(problem, u, du, length), plus(problem, z, dz, length), True
    return Solution(u, z, report, cost=J, defect=max(defect, 0)), converged


def solve(problem: Problem, alpha_h: np.ndarray, guess: Solution | None = None) -> Solution:
    """If the steps crawl, `balanced` raises α_h until they do not, and brings it down again."""
    V, nothing = problem.V, Report(problem.matrices.solver.method, 0, 0.0, solves=0)
    last = guess or Solution(V.function(), V.function(), nothing, is_carried=True)
    last = replace(last, u=problem.boundary.imposed(V, last.u), report=nothing)
    decades = 0
    if problem.case.adapt.strategy == "balanced":
        for decades in range(0, 2 * MAX_RAISES + 1, 2):
            last, converged = _steps(problem, alpha_h * 10.0**decades, last, PATIENCE)
            if converged:
                break
        if decades == 0:
            return last
    for lower in range(decades - 1, 0, -1):
        last, _ = _steps(problem, alpha_h * 10.0**lower, last, PATIENCE)
    last, converged = _steps(problem, alpha_h, last, MAX_STEPS)
    if not converged:
        remedy = "a finer starting mesh" if decades else "`strategy: balanced`"
        raise Stopped(
            "newton_failed",
            f"Newton's method left {last.defect / last.cost:.2%} of J after {last.report.solves} "
            f"steps. Use {remedy}, or a larger α.",
        )
    return last


def natural_alpha(problem: Problem) -> float:
    """The α at which a uniform control costs as much as its effect: a start in any units."""
    law = problem.law
    effect = problem.observed(response(problem, law.points.load(law.inside)))
    return effect / law.points.integral(law.inside * law.a)
