"""A researcher's subclass of `PaperProblem`: η_h without the jumps, and one more number stored."""

from dataclasses import replace

from pipeline_src.geometry.shapes import unit_box
from pipeline_src.paper import estimators
from pipeline_src.paper.problem import PaperProblem
from pipeline_src.paper.targets import sine
from pipeline_src.parameters import Parameters
from pipeline_src.run.runner import run
from pipeline_src.storage.layout import FurtherVariables


class WithoutJumps(PaperProblem):
    further_variables = FurtherVariables(history={"peak": "largest value of u_h"})

    def estimate(self, solution, alpha_h, history):
        parts = self.residuals(solution)
        parts = replace(parts, J_z=0 * parts.J_z, J_u=0 * parts.J_u)
        estimate = estimators.estimate(self.parameters, parts, alpha_h, self.all_ranks)
        peak = self.all_ranks.max(self.V.values(solution.u))
        return replace(estimate, details=estimate.details | {"peak": peak})


parameters = Parameters(alpha=1e-3, rtol_h=0.2, rtol_alpha=0.05)
problem = WithoutJumps.starting_from(unit_box("interval", 8), sine(1e-3, 1), parameters)
outcome = run(problem, "subclass.nc")
print(outcome.status, outcome.history["iteration"], outcome.history["time_solve"] > 0)
