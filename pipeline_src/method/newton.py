"""The optimality system with α_h in the cost, by a semismooth Newton method:

L u = F(z) + g,        Lᵀ z = w (d − u)
"""

from dataclasses import replace

import numpy as np
from dolfinx import fem

from pipeline_src.errors import Stopped
from pipeline_src.linear.krylov import Report
from pipeline_src.linear.solver import Blocks
from pipeline_src.method.optimality import Solution
from pipeline_src.method.problem import Problem

MAX_STEPS = 50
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


def solve(problem: Problem, alpha_h: np.ndarray, guess: Solution | None = None) -> Solution:
    V, law, matrices, adapt = problem.V, problem.law, problem.matrices, problem.case.adapt
    u, z = (guess.u, guess.z) if guess else (V.function(), V.function())
    u, alpha = problem.boundary.imposed(V, u), alpha_h[law.points.cell]
    share = (adapt.rtol_cost or 0) * (DEFECT_ON_A_FIXED_MESH if adapt.refine == "none" else DEFECT)
    adjoint_holds = guess is not None and not guess.is_carried and not law.is_linear
    report = Report(matrices.solver.method, 0, 0.0, solves=0)
    while True:
        f = law.F(z_points := law.points.values(z), alpha)
        if law.is_linear and report.solves:
            return Solution(u, z, report, cost=cost(problem, u, f))
        residual = state_residual(problem, u, f)
        if adjoint_holds:
            # The rest of the duality gap is ½ ∫ w (u − the state of F(z))².
            shift = response(problem, residual, looser=1e3)
            defect, J = problem.observed(shift) / 2, cost(problem, plus(problem, u, shift), f)
            if defect <= share * J or defect <= ROUNDING * problem.observed(u):
                return Solution(u, z, report, cost=J, defect=max(defect, 0))
            if report.solves == MAX_STEPS:
                raise Stopped(
                    "newton_failed",
                    f"Newton's method left {defect / J:.0%} of J after {MAX_STEPS} steps. Use "
                    "`strategy: balanced`, a larger adapt.alpha0, or a larger α.",
                )
        blocks, loads = (
            jacobian(problem, law.slope(z_points, alpha)),
            (residual, adjoint_residual(problem, u, z)),
        )
        du, dz, step = matrices.solver.solve_pair(
            blocks, loads, None, 100 if guess else 1, bool(matrices.transpose)
        )
        length = 1.0
        if adjoint_holds:
            start = problem.whole.sum(residual * V.values(dz))
            length = step_length(problem, alpha, z_points, law.points.values(dz), start)
        u, z, adjoint_holds = plus(problem, u, du, length), plus(problem, z, dz, length), True
        method = "fallback" if report.method == "fallback" else step.method
        report = replace(
            step,
            method=method,
            iterations=report.iterations + step.iterations,
            solves=report.solves + 1,
        )


def natural_alpha(problem: Problem) -> float:
    """The α at which a uniform control costs as much as its effect: a start in any units."""
    law = problem.law
    effect = problem.observed(response(problem, law.points.load(law.inside)))
    return effect / law.points.integral(law.inside * law.a)
