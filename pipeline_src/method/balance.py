"""The two errors of a control in J's own units, and which of them to reduce.

gap_T = ∫_T p(F(z_h)) − p(F₀(z_h)), where F has α_h and F₀ has α. On this mesh, J exceeds its least
value by no more than Σ gap_T. `mesh_error` has the other.
"""

import numpy as np

from pipeline_src.method.delivery import at_nodes
from pipeline_src.method.estimators import Estimate, Indicator, details
from pipeline_src.method.mesh_error import mesh_error
from pipeline_src.method.newton import ROUNDING
from pipeline_src.method.optimality import Solution
from pipeline_src.method.problem import Problem

GAP_SHARE = 0.1
"""The gap is small if it is within this share of the mesh's error, or of the tolerance."""


def tolerance(problem: Problem, solution: Solution, error: float) -> float:
    """rtol_cost · J. A J that cannot be told from 0 is held to the variation of d instead."""
    rtol, volumes, data = problem.case.adapt.rtol_cost or 0, problem.cells.volumes, problem.data
    weights, whole = volumes * (data.w.mean if data.w else 1), problem.whole
    floor = ROUNDING * whole.sum(weights * data.d.mean**2)
    if solution.cost <= 3 * error:
        mean = whole.sum(weights * data.d.mean) / whole.sum(weights)
        floor += 10 * min(rtol, 1e-2) ** 3 * whole.sum(weights * (data.d.mean - mean) ** 2) / 2
    return max(rtol * solution.cost, floor)


def estimate(
    problem: Problem, solution: Solution, alpha_h: np.ndarray, deliver: bool = False
) -> Estimate:
    """Once the errors are small enough, or on demand, it counts the stored control's too."""
    law, alpha, whole, volumes = (
        problem.law,
        problem.case.alpha,
        problem.whole,
        problem.cells.volumes,
    )
    z = law.points.values(solution.z)
    f = law.F(z, alpha_h[law.points.cell])
    gap_T = law.points.by_cell(law.p(f, z, alpha) - law.least_p(z, alpha)).clip(0) * (
        alpha_h > alpha
    )
    mesh_T, residuals = mesh_error(problem, solution, alpha_h, f)
    mesh_T += solution.defect * volumes / whole.sum(volumes)
    found = details(problem, solution, residuals)
    gap, mesh, J = whole.sum(gap_T), whole.sum(mesh_T), solution.cost
    allowed, can_refine = (
        tolerance(problem, solution, gap + mesh),
        problem.case.adapt.refine != "none",
    )
    goal = GAP_SHARE * max(allowed, mesh * can_refine)

    def is_done() -> bool:
        return gap + mesh <= allowed if can_refine else gap <= goal

    delivered = None
    if deliver or is_done():
        delivered, change = at_nodes(problem, solution, alpha_h, f)
        loss, J = max(delivered.cost - J, 0), delivered.cost
        mesh_T += loss * change / (whole.sum(change) or 1)
        mesh = whole.sum(mesh_T)

    lowering = not is_done() and gap > goal
    refining = not is_done() and mesh >= gap
    return Estimate(
        Indicator(np.sqrt(mesh_T), mesh**0.5, allowed**0.5, refining),
        Indicator(np.sqrt(gap_T), gap**0.5, goal**0.5, lowering),
        found | {"J": J},
        residuals,
        delivered,
    )
