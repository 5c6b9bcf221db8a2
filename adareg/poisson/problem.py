"""What the tool adds to a run that stops on residual estimators: the error of J, and advice."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from adareg.general.of_case import CaseProblem
from adareg.general.problem import GeneralProblem
from pipeline_src.paper.problem import PoissonProblem
from pipeline_src.problem import Answer, Estimate, Solution


class PoissonCase[E: Estimate](CaseProblem[Solution, E], PoissonProblem[E]):
    """A case with the equation −Δu = f, and u = 0 on ∂Ω."""

    @abstractmethod
    def enriched_step(self, part: GeneralProblem, solution: Solution, weights: np.ndarray) -> float:
        """The error of J from the solution on a part of the mesh, whose cells have weights."""

    def with_advice(self, answer: Answer, estimate: Estimate) -> Answer:
        """The answer, with what to tell the owner if the run has stopped at a limit."""
        degree = self.case.degree
        higher = f"use `degree: {degree + 1}`, " if degree < 3 else ""
        advice = (
            f"It reached η_h = {estimate.eta_h.total:.2g}, η_α = {estimate.eta_alpha.total:.2g} "
            f"and an error of {answer.cost_error:.1e} in J. To converge, {higher}raise the limit, "
            "or loosen the tolerances."
        )
        return replace(answer, advice=advice)
