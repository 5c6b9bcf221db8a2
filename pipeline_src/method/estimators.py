"""The paper's estimators, in the norm ‖(u, z)‖_X² = α‖∇u‖² + ‖∇z‖²:

η_h,T² = R_z² + R_u² + ½ Σ_E (J_z² + J_u²)        η_α,T² = α⁻¹ ‖(α_h − α) ∇u_h‖²_T
"""

from dataclasses import dataclass

import numpy as np

from pipeline_src.errors import Stopped
from pipeline_src.method.optimality import Solution
from pipeline_src.method.problem import Problem


@dataclass(frozen=True)
class Indicator:
    by_cell: np.ndarray
    total: float
    tolerance: float

    @property
    def is_too_large(self) -> bool:
        return self.total > 0 and self.total >= self.tolerance


@dataclass(frozen=True)
class Estimate:
    eta_h: Indicator
    eta_alpha: Indicator
    details: dict[str, float]
    """The parts of η_h, the solution's X-norm, and the error where it is known."""


def true_error(problem: Problem, solution: Solution) -> float:
    """‖(u − u_h, z − z_h)‖_X"""
    forms, alpha, exact = problem.forms, problem.case.alpha, problem.exact_gradients
    values = {forms.u: solution.u, forms.z: solution.z, forms.exact_gradients: exact.function}
    of_u, of_z = map(problem.whole.sum, np.split(exact.remainder, 2))
    resolved = problem.cells.integrate(forms.error, values | {forms.alpha: alpha})
    return float(np.sqrt(resolved + alpha * of_u + of_z))


def estimate(problem: Problem, solution: Solution, alpha_h: np.ndarray) -> Estimate:
    forms, alpha, adapt = problem.forms, problem.case.alpha, problem.case.adapt
    values = {forms.u: solution.u, forms.z: solution.z, forms.d: problem.d.function}
    # Quadrature rules with a negative weight can round a vanishing square to below zero.
    squares = problem.cells.by_cell(forms.indicators, values | {forms.alpha: alpha}).clip(0)
    R_z, R_u, J_z, J_u, grad_u, grad_z = squares
    R_z += problem.cells.diameters**2 * problem.d.remainder[0]  # what the form does not see of d

    parts = {"R_z": R_z, "R_u": R_u, "J_z": J_z, "J_u": J_u, "norm": alpha * grad_u + grad_z}
    details = {name: float(np.sqrt(problem.whole.sum(part))) for name, part in parts.items()}

    def indicator(by_cell: np.ndarray, tol: float | None, rtol: float | None) -> Indicator:
        total = problem.whole.norm(by_cell)
        if not np.isfinite(total + details["norm"]):
            raise Stopped(
                "non_finite", "an estimator is not finite. Check the target and its scale."
            )
        return Indicator(by_cell, total, tol or (rtol or 0) * details["norm"])

    eta_h = indicator(np.sqrt(R_z + R_u + J_z + J_u), adapt.tol_h, adapt.rtol_h)
    eta_alpha = indicator(
        (alpha_h - alpha) * np.sqrt(grad_u / alpha), adapt.tol_alpha, adapt.rtol_alpha
    )
    if problem.target.exact:
        details["error"] = true_error(problem, solution)
    return Estimate(eta_h, eta_alpha, details)
