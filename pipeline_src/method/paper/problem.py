"""The paper's problem on one mesh: minimise ½‖u − d‖² + ½α‖f‖², where −Δu = f and u = 0 on ∂Ω."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from pipeline_src.linear.matrices import free_unused
from pipeline_src.method.paper import controls, estimators
from pipeline_src.method.paper.estimators import ResidualEstimate, Residuals
from pipeline_src.method.paper.optimality import OptimalitySystem, ProjectedTarget
from pipeline_src.method.problem import Answer, History, Problem, Solution


class PaperProblem(Problem[ResidualEstimate]):
    @cached_property
    def target(self) -> ProjectedTarget:
        return ProjectedTarget(self.fields.target, self.V, self.heritage)

    @cached_property
    def system(self) -> OptimalitySystem:
        return OptimalitySystem(self.V, self.V1, self.ancestry, self.case.solver)

    def release(self) -> None:
        vars(self).pop("system", None)
        free_unused(self.cells.comm)

    def largest_alpha_h(self) -> float:
        return max(1.0, self.case.alpha)

    def solve(self, alpha_h: np.ndarray, guess: Solution | None = None) -> Solution:
        return self.system.solve(self.target, alpha_h, guess)

    def residuals(self, solution: Solution) -> Residuals:
        return estimators.residuals(self.V, self.target, self.case.alpha, solution)

    def estimate(
        self, solution: Solution, alpha_h: np.ndarray, history: History
    ) -> ResidualEstimate:
        return estimators.estimate(self.case, self.residuals(solution), alpha_h, self.whole)

    @abstractmethod
    def cost_error(self, solution: Solution, residuals: Residuals) -> float:
        """The paper has no estimate of it. `method.paper_error` adds one."""

    def answer(
        self,
        solution: Solution,
        alpha_h: np.ndarray,
        estimate: ResidualEstimate,
        history: History,
    ) -> Answer:
        """The discrete optimum on this mesh, and beside it the paper's projected control."""
        alpha, V = self.case.alpha, self.V
        has_alpha = self.whole.max(alpha_h) == alpha
        optimum = solution if has_alpha else self.solve(np.full_like(alpha_h, alpha), solution)
        f = V.function(V.values(optimum.z) / alpha)
        control = projected = controls.achieved(self.system, self.target, alpha, f, optimum.u)
        if not has_alpha:
            f = controls.projected_control(self.system, solution, alpha_h)
            projected = controls.achieved(self.system, self.target, alpha, f, solution.u)
        residuals = estimate.residuals if has_alpha else self.residuals(optimum)
        self.release()
        error = self.cost_error(optimum, residuals)
        higher = f"use `degree: {self.case.degree + 1}`, " if self.case.degree < 3 else ""
        advice = (
            f"It reached η_h = {estimate.eta_h.total:.2g}, η_α = {estimate.eta_alpha.total:.2g} "
            f"and an error of {error:.1e} in J. To converge, {higher}raise the limit, or loosen "
            "the tolerances."
        )
        return Answer(control, projected, error, control_error=np.nan, advice=advice)
