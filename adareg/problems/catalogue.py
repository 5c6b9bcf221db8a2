"""Which problem solves a case, and which one has the matrix of a stored run."""

from adareg.problems.base import CaseProblem
from adareg.problems.energy import EnergyProblem
from adareg.problems.general.problem import GeneralProblem
from adareg.problems.paper import PaperProblemWithError
from adareg.problems.scheme.problem import SchemeProblem
from adareg.settings.case import Case

PROBLEMS: tuple[type[CaseProblem], ...] = (
    PaperProblemWithError,
    GeneralProblem,
    EnergyProblem,
    SchemeProblem,
)


def problem_for(case: Case) -> type[CaseProblem]:
    """The kind of problem that a case poses."""
    if case.scheme:
        return SchemeProblem
    if case.has_energy_norm:
        return EnergyProblem
    return GeneralProblem if case.is_judged_by_cost else PaperProblemWithError


def problem_with_matrix(name: str) -> type[CaseProblem] | None:
    """The kind of problem that has this `matrix_name`, if there is one."""
    return next((problem for problem in PROBLEMS if problem.matrix_name == name), None)
