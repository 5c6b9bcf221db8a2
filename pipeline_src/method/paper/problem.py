"""The paper's problem on one mesh: minimise ½‖u − d‖² + ½α‖f‖², where −Δu = f and u = 0 on ∂Ω."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from pipeline_src.linear.matrices import free_unused
from pipeline_src.method.paper import controls, estimators
from pipeline_src.method.paper.estimators import ResidualEstimate, Residuals
from pipeline_src.method.paper.optimality import OptimalitySystem, ProjectedTarget
from pipeline_src.method.problem import Answer, Estimate, History, Problem, Solution
from pipeline_src.settings.case import Case


def advice(case: Case, estimate: Estimate, cost_error: float) -> str:
    """For a run that has stopped at a limit."""
    higher = f"use `degree: {case.degree + 1}`, " if case.degree < 3 else ""
    return (
        f"It reached η_h = {estimate.eta_h.total:.2g}, η_α = {estimate.eta_alpha.total:.2g} and an "
        f"error of {cost_error:.1e} in J. To converge, {higher}raise the limit, or loosen the "
        "tolerances."
    )


class PoissonProblem[E: Estimate](Problem[E]):
    """The target and the matrices of −Δu = f with u = 0 on ∂Ω, whatever the control costs."""

    @cached_property
    def target(self) -> ProjectedTarget:
        return ProjectedTarget(self.fields.target, self.V, self.cell_data)

    @cached_property
    def system(self) -> OptimalitySystem:
        return OptimalitySystem(self.V, self.V1, self.experience, self.case.solver)

    def release(self) -> None:
        vars(self).pop("system", None)
        free_unused(self.cells.comm)

    def largest_alpha_h(self) -> float:
        return max(1.0, self.case.alpha)


class PaperProblem(PoissonProblem[ResidualEstimate]):
    def matrix(self, alpha_h: np.ndarray, solution: Solution) -> PETSc.Mat:
        return self.system.solver.matrix(*self.system.blocks(alpha_h))

    def solve(self, alpha_h: np.ndarray, guess: Solution | None = None) -> Solution:
        return self.system.solve(self.target, alpha_h, guess)

    def residuals(self, solution: Solution) -> Residuals:
        return estimators.residuals(self.V, self.target, self.case.alpha, solution)

    def estimate(
        self, solution: Solution, alpha_h: np.ndarray, history: History
    ) -> ResidualEstimate:
        return estimators.estimate(self.case, self.residuals(solution), alpha_h, self.all_ranks)

    @abstractmethod
    def cost_error(self, solution: Solution, residuals: Residuals) -> float:
        """The paper has no estimate of it. `method.formulations` adds one."""

    def answer(
        self,
        solution: Solution,
        alpha_h: np.ndarray,
        estimate: ResidualEstimate,
        history: History,
    ) -> Answer:
        """The discrete optimum on this mesh, and beside it the paper's projected control."""
        alpha = self.case.alpha
        V = self.V
        has_alpha = self.all_ranks.max(alpha_h) == alpha
        optimum = solution if has_alpha else self.solve(np.full_like(alpha_h, alpha), solution)
        f = V.function(V.values(optimum.z) / alpha)
        control = projected = controls.achieved(self.system, self.target, alpha, f, optimum.u)
        if not has_alpha:
            f = controls.projected_control(self.system, solution, alpha_h)
            projected = controls.achieved(self.system, self.target, alpha, f, solution.u)
        residuals = estimate.residuals if has_alpha else self.residuals(optimum)
        self.release()
        error = self.cost_error(optimum, residuals)
        return Answer(control, projected, error, np.nan, advice=advice(self.case, estimate, error))
