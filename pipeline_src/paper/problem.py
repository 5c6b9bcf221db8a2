"""The paper's problem on one mesh: minimise ½‖u − d‖² + ½α‖f‖², where −Δu = f and u = 0 on ∂Ω."""

from functools import cached_property

from dolfinx import fem
import numpy as np
from petsc4py import PETSc

from pipeline_src.linear.matrices import free_unused
from pipeline_src.paper import controls, estimators
from pipeline_src.paper.estimators import ResidualEstimate, Residuals
from pipeline_src.paper.optimality import OptimalitySystem, ProjectedTarget
from pipeline_src.problem import Answer, Estimate, History, Problem, Solution
from pipeline_src.storage.layout import PAPER_HISTORY, FurtherVariables


class PoissonProblem[E: Estimate](Problem[Solution, E]):
    """The target and the matrices of −Δu = f with u = 0 on ∂Ω, whatever the control costs."""

    _system: OptimalitySystem | None = None

    @cached_property
    def d(self) -> ProjectedTarget:
        """The target, as the forms see it on this mesh."""
        return ProjectedTarget(self.V, *self.target.projected(self.V, self.cell_data))

    def target_function(self) -> fem.Function:
        """Πd, which the forms have already."""
        return self.d.function

    @property
    def system(self) -> OptimalitySystem:
        """The matrices of this mesh, which are kept until `release`."""
        if self._system is None:
            options = self.parameters.solver
            self._system = OptimalitySystem(self.V, self.V1, self.solver_history, options)
        return self._system

    def release(self) -> None:
        """Free the memory of the matrices."""
        self._system = None
        free_unused(self.mesh.comm)

    def largest_alpha_h(self) -> float:
        """The paper's start of 1, or α if that is larger."""
        return max(1.0, self.parameters.alpha)


class PaperProblem(PoissonProblem[ResidualEstimate]):
    """The paper's optimality system, estimators and controls, as the loop asks for them."""

    formulation = "paper"
    matrix_name = "paper"
    further_variables = FurtherVariables(history=PAPER_HISTORY)
    has_projected_control = True
    is_symmetrisable = True

    def matrix(self, alpha_h: np.ndarray, solution: Solution) -> PETSc.Mat:
        """[[A, −M], [M, K]], with u and z interleaved."""
        return self.system.solver.matrix(*self.system.blocks(alpha_h))

    def solve(self, alpha_h: np.ndarray, guess: Solution | None = None) -> Solution:
        """u_h and z_h for this α_h."""
        return self.system.solve(self.d, alpha_h, guess)

    def residuals(self, solution: Solution) -> Residuals:
        """The parts of the estimators, by cell."""
        return estimators.residuals(self.V, self.d, self.parameters.alpha, solution)

    def estimate(
        self, solution: Solution, alpha_h: np.ndarray, history: History
    ) -> ResidualEstimate:
        """η_h and η_α."""
        residuals = self.residuals(solution)
        return estimators.estimate(self.parameters, residuals, alpha_h, self.all_ranks)

    def cost_error(self, optimum: Solution, residuals: Residuals) -> float:
        """The error of J. It is NaN here, as the paper has no estimate of it."""
        return np.nan

    def answer(
        self, solution: Solution, alpha_h: np.ndarray, estimate: ResidualEstimate, history: History
    ) -> Answer:
        """The discrete optimum on this mesh, and beside it the paper's projected control."""
        alpha = self.parameters.alpha
        V = self.V
        has_alpha = self.all_ranks.max(alpha_h) == alpha
        optimum = solution if has_alpha else self.solve(np.full_like(alpha_h, alpha), solution)
        f = V.function(V.values(optimum.z) / alpha)
        control = projected = controls.achieved(self.system, self.d, alpha, f, optimum.u)
        if not has_alpha:
            f = controls.projected_control(self.system, solution, alpha_h)
            projected = controls.achieved(self.system, self.d, alpha, f, solution.u)
        residuals = estimate.residuals if has_alpha else self.residuals(optimum)
        self.release()
        return Answer(control, projected, self.cost_error(optimum, residuals))
