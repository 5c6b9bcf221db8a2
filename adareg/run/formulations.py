"""Which formulation solves a case. The choice is made here, once."""

import numpy as np

from adareg.energy.problem import EnergyProblem
from adareg.general.iterate import Iterate
from adareg.general.mesh_error import combined, of_step
from adareg.general.of_case import CaseProblem
from adareg.general.problem import GeneralProblem
from adareg.poisson.problem import PoissonCase
from adareg.poisson.sampled_error import sampled_error
from adareg.quadrature.tags import TaggedCellData
from pipeline_src.fem.mesh import DistributedMesh
from pipeline_src.paper.estimators import ResidualEstimate, Residuals
from pipeline_src.paper.problem import PaperProblem
from pipeline_src.problem import Answer, History, Solution


class PaperProblemWithError(PoissonCase[ResidualEstimate], PaperProblem):
    """The paper's problem is a general one too, and borrows the estimate of J from there."""

    def answer(
        self, solution: Solution, alpha_h: np.ndarray, estimate: ResidualEstimate, history: History
    ) -> Answer:
        return self.with_advice(super().answer(solution, alpha_h, estimate, history), estimate)

    def cost_error(self, solution: Solution, residuals: Residuals) -> float:
        products = np.sqrt((residuals.R_u + residuals.J_u) * (residuals.R_z + residuals.J_z))
        return sampled_error(self, solution, products, self._enriched_step)

    def _enriched_step(
        self,
        part: DistributedMesh,
        cell_data: TaggedCellData,
        solution: Solution,
        weights: np.ndarray,
    ) -> float:
        general = GeneralProblem(self.case, self.fields, part, cell_data)
        step = general.enriched_step(
            Iterate(solution.u, solution.z), np.full(part.n_owned, self.case.alpha)
        )
        whole = step.solve()
        seen = of_step(weights @ whole.with_signs, weights @ whole.without_signs)
        return combined(seen, weights @ step.of_oscillation, None, self.case.degree)


FORMULATIONS: dict[str, type[CaseProblem]] = {
    "paper": PaperProblemWithError,
    "general": GeneralProblem,
    "energy": EnergyProblem,
}
"""By `Case.formulation`."""
