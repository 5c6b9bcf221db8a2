"""What the paper's problem and energy regularisation share when they are made from a case."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from adareg.case.fields import Fields
from adareg.problems.base import CaseProblem
from adareg.problems.general.advice import rough_cost_warning
from adareg.problems.general.extras import state_range
from adareg.problems.general.memory import UNKNOWN
from adareg.problems.general.problem import GeneralProblem
from adareg.settings.case import Case
from adareg.storage.layout import TOTALS, WITH_OWN_ESTIMATOR
from pipeline_src.fem import CellData, DistributedMesh
from pipeline_src.paper.forms import forms_for
from pipeline_src.paper.problem import PoissonProblem
from pipeline_src.problem import Answer, Estimate, Solution

NO_COST = 1e-8
"""A rough J whose error is below this share of ½‖d‖² cannot be told from 0, as in `stopping`."""


class PoissonCase[E: Estimate](CaseProblem[Solution, E], PoissonProblem[E]):
    """A case with the equation −Δu = f, and u = 0 on ∂Ω."""

    def __init__(
        self, case: Case, fields: Fields, mesh: DistributedMesh, cell_data: CellData
    ) -> None:
        super().__init__(case, fields, mesh, cell_data)
        self.further_variables = WITH_OWN_ESTIMATOR if case.adapt.estimator else TOTALS

    @abstractmethod
    def error_on_part(self, part: GeneralProblem, solution: Solution, weights: np.ndarray) -> float:
        """The error of J from the solution on a part of the mesh, whose cells have weights."""

    def completed(self, answer: Answer, estimate: Estimate) -> Answer:
        """The answer with its totals, and with what to tell the owner."""
        forms = forms_for(self.mesh.cell_type, self.V.degree)
        extras = state_range(self.V, answer.control.state)
        load = self.mesh.assemble(forms.load, {forms.z: answer.control.f})
        extras["control_integral"] = self.all_ranks.sum(load)
        is_zero = answer.cost_error <= NO_COST * self.d.misfit(self.V.function(0.0)) / 2
        warning = "" if is_zero else rough_cost_warning(self.case, answer)
        warning = UNKNOWN if np.isnan(answer.cost_error) else warning
        degree = self.case.degree
        higher = f"use `degree: {degree + 1}`, " if degree < 3 else ""
        advice = (
            f"It reached η_h = {estimate.eta_h.total:.2g}, η_α = {estimate.eta_alpha.total:.2g} "
            f"and an error of {answer.cost_error:.1e} in J. To converge, {higher}raise the limit, "
            "or loosen the tolerances."
        )
        return replace(answer, warning=warning, advice=advice, extras=extras)
