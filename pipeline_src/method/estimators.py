"""The residuals of the two equations, and the paper's estimators in ‖(u, z)‖_X² = α‖∇u‖² + ‖∇z‖²:

η_h,T² = R_z² + J_z² + α (R_u² + J_u²)        η_α,T² = α⁻¹ ‖(α_h − α) ∇u_h‖²_T
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem

from pipeline_src.errors import Stopped
from pipeline_src.method.optimality import Solution
from pipeline_src.method.problem import Problem


@dataclass(frozen=True)
class Residuals:
    """Squares by cell. Each J holds the cell's half of the jumps at its facets."""

    R_z: np.ndarray
    R_u: np.ndarray
    grad_u: np.ndarray
    grad_z: np.ndarray
    J_z: np.ndarray
    J_u: np.ndarray


@dataclass(frozen=True)
class Indicator:
    by_cell: np.ndarray
    total: float
    tolerance: float
    is_too_large: bool


@dataclass(frozen=True)
class Estimate:
    eta_h: Indicator
    eta_alpha: Indicator
    details: dict[str, float]
    """For the history."""
    residuals: Residuals
    delivered: Any = None
    """The control, if the estimate has had to look at it."""


def residuals(problem: Problem, solution: Solution, f: fem.Function | None = None) -> Residuals:
    """Of the forms, and of what those do not see of d. Without f, that is z/α."""
    forms, data = problem.forms, problem.data
    symbols = problem.symbols(solution.u, solution.z) | {forms.f: f}
    inside = problem.cells.by_cell(forms.residuals, symbols)
    between = problem.cells.by_cell(forms.jumps, symbols)
    # Quadrature rules with a negative weight can round a vanishing square to below zero.
    parts = Residuals(*inside.clip(0), *between.clip(0))
    unseen = data.e.remainder if data.e else data.d.remainder * (data.w.mean if data.w else 1)
    parts.R_z[:] += problem.cells.diameters**2 / (data.kappa.mean if data.kappa else 1) * unseen
    return parts


def true_error(problem: Problem, solution: Solution) -> float:
    """‖(u − u_h, z − z_h)‖_X"""
    forms, (gradients, remainder) = problem.forms, problem.exact_gradients
    symbols = problem.symbols(solution.u, solution.z) | {forms.exact_gradients: gradients}
    of_u, of_z = map(problem.whole.sum, np.split(remainder, 2))
    return float(
        np.sqrt(problem.cells.integrate(forms.error, symbols) + problem.case.alpha * of_u + of_z)
    )


def details(problem: Problem, solution: Solution, r: Residuals) -> dict[str, float]:
    """The parts of the paper's η_h, the solution's X-norm, and the error where it is known."""
    alpha, whole = problem.case.alpha, problem.whole
    squares = {
        "R_z": whole.sum(r.R_z),
        "R_u": alpha * whole.sum(r.R_u),
        "J_z": whole.sum(r.J_z),
        "J_u": alpha * whole.sum(r.J_u),
        "norm": alpha * whole.sum(r.grad_u) + whole.sum(r.grad_z),
    }
    if not np.isfinite(sum(squares.values())):
        raise Stopped("non_finite", "an estimator is not finite. Check the data and its scale.")
    error = {"error": true_error(problem, solution)} if problem.fields.target.exact else {}
    return {name: float(np.sqrt(square)) for name, square in squares.items()} | error


def estimate(problem: Problem, solution: Solution, alpha_h: np.ndarray) -> Estimate:
    alpha, adapt, r = problem.case.alpha, problem.case.adapt, residuals(problem, solution)
    found = details(problem, solution, r)

    def indicator(by_cell: np.ndarray, tol: float | None, rtol: float | None) -> Indicator:
        total, tolerance = problem.whole.norm(by_cell), tol or (rtol or 0) * found["norm"]
        if not np.isfinite(total):
            raise Stopped("non_finite", "an estimator is not finite. Check the data and its scale.")
        return Indicator(by_cell, total, tolerance, total > 0 and total >= tolerance)

    eta_h = indicator(np.sqrt(r.R_z + r.J_z + alpha * (r.R_u + r.J_u)), adapt.tol_h, adapt.rtol_h)
    eta_alpha = indicator(
        (alpha_h - alpha) * np.sqrt(r.grad_u / alpha), adapt.tol_alpha, adapt.rtol_alpha
    )
    return Estimate(eta_h, eta_alpha, found, r)
