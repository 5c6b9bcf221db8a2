"""Which formulation solves a case. The choice is made here, once."""

from adareg.energy.problem import EnergyProblem
from adareg.general.of_case import CaseProblem
from adareg.general.problem import GeneralProblem
from adareg.poisson.paper import PaperProblemWithError

FORMULATIONS: dict[str, type[CaseProblem]] = {
    "paper": PaperProblemWithError,
    "general": GeneralProblem,
    "energy": EnergyProblem,
}
"""By `Case.formulation`."""
