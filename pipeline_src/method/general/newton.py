"""The optimality system with α_h in the cost, by a semismooth Newton method."""

from dataclasses import replace
from itertools import count

import numpy as np

from pipeline_src.errors import Stopped
from pipeline_src.fem.forms import assemble, load
from pipeline_src.linear.krylov import Report
from pipeline_src.method.general.control import ControlLaw
from pipeline_src.method.general.system import System
from pipeline_src.method.problem import Solution
from pipeline_src.settings.case import Case

MAX_STEPS = 50
"""At the true α_h, before the run stops as `newton_failed`."""
PATIENCE = 10
"""The steps after which `balanced` raises α_h."""
MAX_RAISES = 5
"""Each is a hundredfold."""
DEFECT = 1e-2
"""Of the tolerance on J, what Newton's method may leave."""
DEFECT_ON_A_FIXED_MESH = 1e-6
"""There the discrete optimum itself is the result, and no mesh error hides the defect."""
ROUNDING = 1e-24
"""Of ∫ w u²: a cost below this is lost in the rounding of u."""


def step_length(
    law: ControlLaw, alpha: np.ndarray, z: np.ndarray, dz: np.ndarray, start: float
) -> float:
    """Minimises the convex dual function along the step, on which the adjoint equation holds.

    Its derivative is the state residual times dz, which is `start` at the beginning.
    """
    f = law.F(z, alpha)
    linear = start + law.dx.integral(law.slope(z, alpha) * dz * dz)

    def derivative(t: float) -> float:
        return start + law.dx.integral((law.F(z + t * dz, alpha) - f) * dz) - t * linear

    if start >= 0 or derivative(1) <= 0.01 * abs(start):
        return 1.0
    from scipy.optimize import brentq  # slow to import

    return float(brentq(derivative, 0, 1, xtol=1e-14, rtol=1e-2))


def _steps(
    system: System, case: Case, alpha_h: np.ndarray, start: Solution, most: int
) -> tuple[Solution, bool]:
    """The iterate after at most so many steps, and whether it has converged."""
    V = system.V
    law = system.law
    matrices = system.matrices
    u = start.u
    z = start.z
    report = start.report
    alpha = alpha_h[law.dx.cell]
    share = DEFECT_ON_A_FIXED_MESH if case.adapt.refine == "none" else DEFECT
    rtol = share * (case.adapt.rtol_cost or 0)
    adjoint_holds = not (start.is_carried or law.is_linear)
    for taken in count():
        z_points = law.dx.values(V, z)
        f = law.F(z_points, alpha)
        if law.is_linear and taken:
            return Solution(u, z, report, cost=system.cost(u, f, case.alpha)), True
        residual = system.state_residual(u, f)
        if adjoint_holds:
            # The rest of the duality gap is ½ ∫ w (u − the state of F(z))².
            shift = system.response(residual, slack=1e3)
            defect = system.observed(shift) / 2
            J = system.cost(V.plus(u, shift), f, case.alpha)
            converged = defect <= rtol * J or defect <= ROUNDING * system.observed(u)
            if converged or taken == most:
                break
        blocks = system.jacobian(law.slope(z_points, alpha))
        loads = residual, system.adjoint_residual(u, z)
        slack = 100 if matrices.solver.has_ancestry or report.solves else 1  # a small increment
        du, dz, step = matrices.solver.solve_pair(
            blocks, loads, None, slack, bool(matrices.transpose)
        )
        report += step
        length = 1.0
        if adjoint_holds:
            slope = system.all_ranks.sum(residual * V.values(dz))
            length = step_length(law, alpha, z_points, law.dx.values(V, dz), slope)
        u = V.plus(u, du, length)
        z = V.plus(z, dz, length)
        adjoint_holds = True
    return Solution(u, z, report, cost=J, defect=max(defect, 0)), converged


def solve(system: System, case: Case, alpha_h: np.ndarray, start: Solution) -> Solution:
    """If the steps crawl, `balanced` raises α_h until they do not, and brings it down again."""
    last = replace(start, report=Report(system.matrices.solver.method, 0, 0.0, solves=0))
    decades = 0
    if case.adapt.strategy != "fixed":
        for decades in range(0, 2 * MAX_RAISES + 1, 2):
            last, converged = _steps(system, case, alpha_h * 10.0**decades, last, PATIENCE)
            if converged:
                break
        if decades == 0:
            return last
    for lower in range(decades - 1, 0, -1):
        last, _ = _steps(system, case, alpha_h * 10.0**lower, last, PATIENCE)
    last, converged = _steps(system, case, alpha_h, last, MAX_STEPS)
    if not converged:
        remedy = "a finer starting mesh" if decades else "`strategy: balanced`"
        raise Stopped(
            "newton_failed",
            f"Newton's method left {last.defect / last.cost:.2%} of J after {last.report.solves} "
            f"steps. Use {remedy}, or a larger α.",
        )
    return last


def natural_alpha(system: System) -> float:
    """The α at which a uniform control costs as much as its effect: a start in any units."""
    V = system.V
    law = system.law
    state = system.response(assemble(V, [load(V, law.dx, law.inside)]))
    return system.observed(state) / law.dx.integral(law.inside * law.a)
