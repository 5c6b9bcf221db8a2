"""Which formulation solves a case. The choice is made here, once."""

from pipeline_src.method.general.problem import GeneralProblem
from pipeline_src.method.paper_error import PaperProblemWithError
from pipeline_src.method.problem import Problem
from pipeline_src.settings.case import Case


def formulation(case: Case) -> type[Problem]:
    return GeneralProblem if case.adapts_to_cost else PaperProblemWithError
