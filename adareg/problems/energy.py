"""Energy regularisation, the paper's first open problem: the control's cost is its norm in H⁻¹.

    minimise  J = ½‖u − d‖² + ½α‖∇u‖²,     which is solved by  (α_h ∇u, ∇φ) + (u, φ) = (d, φ)

The adjoint is z = αu, and the control is f = (d − u)/α. Errors are measured in the norm
(α‖∇u‖² + ‖u‖²)^½. It follows Langer, Löscher, Steinbach and Yang (arXiv:2209.08811).

η_α is the paper's own. η_h is Verfürth's estimator, whose constants do not depend on α:

    η_h,T² = m_T² ‖d − u_h + αΔu_h‖²_T + ½ Σ_E m_E α^(−½) ‖α [∇u_h]‖²_E,     m = min(h/√α, 1)
"""

from dataclasses import dataclass, replace
from functools import cache

from dolfinx import fem
import numpy as np
from petsc4py import PETSc
import ufl
from ufl import avg, div, grad, jump

from adareg.case.fields import Data, Fields
from adareg.problems.general.correction import CORRECTION_RTOL
from adareg.problems.general.mesh_error import saturation
from adareg.problems.general.problem import GeneralProblem
from adareg.problems.poisson import PoissonCase
from adareg.problems.sampled_error import sampled_error
from adareg.quadrature import assemble
from pipeline_src.errors import ignoring_warnings
from pipeline_src.fem import Space, lagrange
from pipeline_src.linear.operators import Operator
from pipeline_src.paper.estimators import indicators
from pipeline_src.paper.forms import facet_diameter, forms_for, squared
from pipeline_src.paper.optimality import ProjectedTarget
from pipeline_src.problem import Answer, Estimate, EvaluatedControl, History, Solution, finite


@dataclass(frozen=True)
class EnergyResiduals:
    """Squares by cell."""

    R: np.ndarray
    grad_u: np.ndarray
    u: np.ndarray
    J: np.ndarray
    """The cell's half of the jumps at its facets."""


@cache
def _forms(cell_type: str, degree: int) -> tuple[ufl.Form, ufl.Form]:
    """In the symbols of the paper's forms."""
    paper = forms_for(cell_type, degree)
    mesh = paper.mesh
    alpha = paper.alpha
    u = paper.u
    d = paper.d
    m_T = ufl.min_value(ufl.CellDiameter(mesh) / ufl.sqrt(alpha), 1)
    m_E = ufl.min_value(facet_diameter(mesh, cell_type) / ufl.sqrt(alpha), 1)
    # T and E are 1 on one cell, and avg(E) gives each of the two cells at a facet its half.
    T = ufl.TestFunction(ufl.FunctionSpace(mesh, lagrange(cell_type, 0, (3,), broken=True)))
    E = ufl.TestFunction(ufl.FunctionSpace(mesh, lagrange(cell_type, 0, broken=True)))
    residual = m_T**2 * squared(d - u + alpha * div(grad(u)))
    jumps = m_E * alpha**1.5 * squared(jump(grad(u), ufl.FacetNormal(mesh)))
    inside = (residual * T[0] + squared(grad(u)) * T[1] + squared(u) * T[2]) * paper.dx
    return inside, jumps * avg(E) * paper.dS


def residuals(V: Space, d: ProjectedTarget, alpha: float, u: fem.Function) -> EnergyResiduals:
    """The parts of the estimators for a state u, with the target d."""
    mesh = V.mesh
    paper = forms_for(V.mesh.cell_type, V.degree)
    values = {paper.u: u, paper.d: d.function, paper.alpha: alpha}
    inside, between = (mesh.by_cell(form, values) for form in _forms(mesh.cell_type, V.degree))
    parts = EnergyResiduals(*inside.clip(0), *between.clip(0))
    parts.R[:] += np.minimum(mesh.diameters**2 / alpha, 1) * d.remainder
    return parts


class EnergyProblem(PoissonCase[Estimate]):
    """The one equation of energy regularisation, with its estimator and its controls."""

    formulation = "energy"
    matrix_name = "energy"
    n_fields = 1
    control_term = "½α‖∇u‖²"

    def _operator(self, alpha_h: np.ndarray) -> Operator:
        return self.system.blocks(alpha_h)[0] + self.system.M

    def matrix(self, alpha_h: np.ndarray, solution: Solution) -> PETSc.Mat:
        return self.system.solver.matrix(self._operator(alpha_h))

    def solve(self, alpha_h: np.ndarray, guess: Solution | None = None) -> Solution:
        start = guess.u if guess else None
        A = self._operator(alpha_h)
        [u], report = self.system.solver.solve(A, [self.d.load], start, with_options=True)
        return Solution(u, self.V.function(self.case.alpha * self.V.values(u)), report)

    def estimate(self, solution: Solution, alpha_h: np.ndarray, history: History) -> Estimate:
        alpha = self.case.alpha
        total = self.all_ranks.sum
        r = residuals(self.V, self.d, alpha, solution.u)
        norm = finite(alpha * total(r.grad_u) + total(r.u), "an estimator") ** 0.5
        squares = r.R + r.J, r.grad_u
        eta_h, eta_alpha = indicators(self.parameters, *squares, alpha_h, norm, self.all_ranks)
        # There is no adjoint equation, but released files have its parts, as 0.
        parts = {"R_z": 0.0, "R_u": total(r.R) ** 0.5, "J_z": 0.0, "J_u": total(r.J) ** 0.5}
        built_in = Estimate(eta_h, eta_alpha, parts | {"norm": norm})
        if self.case.adapt.rtol_cost and not self.case.adapt.levels:
            built_in = self._judged_by_cost(built_in, self._answer(solution, alpha_h))
        return self.as_asked(built_in, solution, alpha_h, history)

    def _judged_by_cost(self, estimate: Estimate, answer: Answer) -> Estimate:
        """η_h with the tolerance at which J would meet `rtol_cost`, as its error goes as η_h²."""
        eta_h = estimate.eta_h
        allowed = (self.case.adapt.rtol_cost or 0) * answer.control.cost
        tolerance = eta_h.total * (allowed / (answer.cost_error or allowed or 1)) ** 0.5
        is_too_large = answer.cost_error > allowed or (eta_h.tolerance > 0 and eta_h.is_too_large)
        tolerance = min(tolerance, eta_h.tolerance or np.inf)
        eta_h = replace(eta_h, tolerance=tolerance, is_too_large=is_too_large)
        return replace(estimate, eta_h=eta_h)

    def _evaluated(self, u: fem.Function, alpha_h: np.ndarray) -> EvaluatedControl:
        """f is the projection of (d − u)/α_h. With α_h = α, its discrete state is u itself."""
        V = self.V
        mesh = self.mesh
        forms = self.system.forms
        alpha = self.case.alpha
        miss = self.d.load - mesh.assemble(forms.load, {forms.z: u})
        f = self.system.solver.project(mesh.bind(forms.mass, {forms.weight: alpha_h}), miss)
        norm = self.all_ranks.sum(V.values(f) * mesh.assemble(forms.load, {forms.z: f}))
        energy = self.all_ranks.sum(residuals(V, self.d, alpha, u).grad_u)
        misfit = finite(self.d.misfit(u), "the cost")
        return EvaluatedControl(f, u, misfit**0.5, norm**0.5, alpha * energy / 2)

    def answer(
        self, solution: Solution, alpha_h: np.ndarray, estimate: Estimate, history: History
    ) -> Answer:
        return self.completed(self._answer(solution, alpha_h), estimate)

    def _answer(self, solution: Solution, alpha_h: np.ndarray) -> Answer:
        alpha = np.full_like(alpha_h, self.case.alpha)
        has_alpha = self.all_ranks.max(alpha_h) == self.case.alpha
        optimum = solution if has_alpha else self.solve(alpha, solution)
        control = self._evaluated(optimum.u, alpha)
        projected = control if has_alpha else self._evaluated(solution.u, alpha_h)
        r = residuals(self.V, self.d, self.case.alpha, optimum.u)
        self.release()
        # The optimality system is itself a state equation: −αΔu + u = d.
        equation = {
            "diffusion": Data("alpha", by_label=self.case.alpha),
            "reaction": Data("1", by_label=1.0),
            "source": self.fields.target,
        }
        error = sampled_error(self, Fields(equation=equation), optimum, r.R + r.J)
        return Answer(control, projected, error)

    def error_on_part(self, part: GeneralProblem, solution: Solution, weights: np.ndarray) -> float:
        """J exceeds its least value by half the error's square, which the correction estimates."""
        alpha = self.case.alpha
        system = part.enriched_system()
        W = system.V
        residual = assemble(W, system.imbalance(W.interpolated(part.V, solution.u)))
        with ignoring_warnings():
            e = system.response(residual, CORRECTION_RTOL / system.matrices.solver.rtol)
        seen = sum((a @ e).by_cell(e) for a in system.operator)
        # What W cannot see of d is missed as well, unless it is too fine for α to follow.
        dx = system.measures.dx(self.fields.target)
        d = dx.sample(self.fields.target)
        rest = d - dx.polynomial(dx.projection(d, W.degree), W.degree)
        wave = alpha * (np.pi * (W.degree + 1) / W.mesh.diameters) ** 2
        unseen = dx.by_cell(rest**2) / (1 + wave)
        # In a layer that the mesh does not resolve, a degree gains no more than at a crack.
        return float(weights @ (saturation(self.case.degree + 1) * seen + unseen)) / 2
