"""The paper's estimators, in the norm ‖(u, z)‖_X² = α‖∇u‖² + ‖∇z‖²:

η_h,T² = R_z² + J_z² + α (R_u² + J_u²)        η_α,T² = α⁻¹ ‖(α_h − α) ∇u_h‖²_T
"""

from dataclasses import dataclass

import numpy as np

from pipeline_src.fem import Space
from pipeline_src.paper.forms import forms_for
from pipeline_src.paper.optimality import ProjectedTarget
from pipeline_src.parallel.reductions import AllRanks
from pipeline_src.parameters import Parameters
from pipeline_src.problem import Estimate, Indicator, Solution, finite


@dataclass(frozen=True)
class Residuals:
    """The parts of the estimators, squared, by cell. Each J has the cell's half of its jumps."""

    R_z: np.ndarray
    R_u: np.ndarray
    grad_u: np.ndarray
    grad_z: np.ndarray
    J_z: np.ndarray
    J_u: np.ndarray

    def totals(self, alpha: float, all_ranks: AllRanks) -> dict[str, float]:
        """The parts of η_h, and the solution's X-norm."""
        squares = {
            "R_z": all_ranks.sum(self.R_z),
            "R_u": alpha * all_ranks.sum(self.R_u),
            "J_z": all_ranks.sum(self.J_z),
            "J_u": alpha * all_ranks.sum(self.J_u),
            "norm": alpha * all_ranks.sum(self.grad_u) + all_ranks.sum(self.grad_z),
        }
        return {name: finite(square, "an estimator") ** 0.5 for name, square in squares.items()}


@dataclass(frozen=True)
class ResidualEstimate(Estimate):
    """The paper's estimators, with the parts that they were made from."""

    residuals: Residuals


def residuals(V: Space, d: ProjectedTarget, alpha: float, solution: Solution) -> Residuals:
    """The parts of the estimators for a solution, with the target d."""
    mesh = V.mesh
    forms = forms_for(V.mesh.cell_type, V.degree)
    values = {forms.u: solution.u, forms.z: solution.z, forms.d: d.function, forms.alpha: alpha}
    inside = mesh.by_cell(forms.residuals, values)
    between = mesh.by_cell(forms.jumps, values)
    # Quadrature rules with a negative weight can round a vanishing square to below zero.
    parts = Residuals(*inside.clip(0), *between.clip(0))
    parts.R_z[:] += mesh.diameters**2 * d.remainder
    return parts


def indicators(
    parameters: Parameters,
    eta_h_squared: np.ndarray,
    grad_u: np.ndarray,
    alpha_h: np.ndarray,
    norm: float,
    all_ranks: AllRanks,
) -> tuple[Indicator, Indicator]:
    """η_h and η_α against their tolerances, from η_h,T², ‖∇u_h‖²_T and the solution's norm."""

    def indicator(by_cell: np.ndarray, tol: float | None, rtol: float | None) -> Indicator:
        total = finite(all_ranks.norm(by_cell), "an estimator")
        tolerance = tol or (rtol or 0) * norm
        return Indicator(by_cell, total, tolerance, total > 0 and total >= tolerance)

    eta_alpha = (alpha_h - parameters.alpha) * np.sqrt(grad_u / parameters.alpha)
    return (
        indicator(np.sqrt(eta_h_squared), parameters.tol_h, parameters.rtol_h),
        indicator(eta_alpha, parameters.tol_alpha, parameters.rtol_alpha),
    )


def estimate(
    parameters: Parameters, r: Residuals, alpha_h: np.ndarray, all_ranks: AllRanks
) -> ResidualEstimate:
    """η_h and η_α from their parts."""
    totals = r.totals(parameters.alpha, all_ranks)
    squares = r.R_z + r.J_z + parameters.alpha * (r.R_u + r.J_u)
    eta_h, eta_alpha = indicators(parameters, squares, r.grad_u, alpha_h, totals["norm"], all_ranks)
    return ResidualEstimate(eta_h, eta_alpha, totals, r)
