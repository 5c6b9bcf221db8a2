"""The paper's problem as the tool solves it: from a case, and with a stated error of J."""

import numpy as np

from adareg.problems.general.mesh_error import combined, from_correction
from adareg.problems.general.newton import Iterate
from adareg.problems.general.problem import GeneralProblem
from adareg.problems.manufactured import check_exact
from adareg.problems.poisson import PoissonCase
from adareg.problems.sampled_error import sampled_error
from pipeline_src.paper.estimators import ResidualEstimate, Residuals
from pipeline_src.paper.problem import PaperProblem
from pipeline_src.problem import Answer, History, Solution


class PaperProblemWithError(PoissonCase[ResidualEstimate], PaperProblem):
    """The paper's problem is a general one too, and borrows the estimate of J from there."""

    def check(self) -> None:
        super().check()
        if self.case.exact:
            check_exact(self.V, self.cell_data, self.fields.target, self.case.alpha)

    def estimate(
        self, solution: Solution, alpha_h: np.ndarray, history: History
    ) -> ResidualEstimate:
        built_in = super().estimate(solution, alpha_h, history)
        return self.as_asked(built_in, solution, alpha_h, history)

    def answer(
        self, solution: Solution, alpha_h: np.ndarray, estimate: ResidualEstimate, history: History
    ) -> Answer:
        return self.completed(super().answer(solution, alpha_h, estimate, history), estimate)

    def cost_error(self, optimum: Solution, residuals: Residuals) -> float:
        products = np.sqrt((residuals.R_u + residuals.J_u) * (residuals.R_z + residuals.J_z))
        return sampled_error(self, self.fields, optimum, products)

    def error_on_part(self, part: GeneralProblem, solution: Solution, weights: np.ndarray) -> float:
        alpha_h = np.full(part.mesh.n_owned, self.case.alpha)
        corrector = part.corrector(Iterate(solution.u, solution.z, alpha_h=alpha_h))
        found = corrector.with_matrix()
        seen = from_correction(weights @ found.with_signs, weights @ found.without_signs)
        return combined(seen, weights @ corrector.of_oscillation, None, self.case.degree)
