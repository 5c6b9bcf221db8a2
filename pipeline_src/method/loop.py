"""The adaptive loop: solve, estimate, lower α_h, mark, refine."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count
from time import perf_counter

import numpy as np

from pipeline_src.errors import Stopped
from pipeline_src.fem.refinement import Refinement
from pipeline_src.method.marking import MARKINGS
from pipeline_src.method.problem import Estimate, History, Problem, Solution
from pipeline_src.method.regularisation import Step, lowered

Refine = Callable[[Problem, np.ndarray], tuple[Problem, Refinement]]


@dataclass(frozen=True)
class Iteration:
    number: int
    problem: Problem
    alpha_h: np.ndarray
    solution: Solution
    estimate: Estimate
    seconds: dict[str, float]
    is_last: bool
    """Whether it meets all tolerances."""


def iterate(
    problem: Problem,
    alpha_h: np.ndarray,
    history: History,
    refine: Refine = Problem.refined,
    guess: Solution | None = None,
) -> Iterator[Iteration]:
    """Yield every iteration until both tolerances are met. Raises `Stopped` if they cannot be.

    It goes on from the `history`, to which the caller adds each iteration.
    """
    adapt = problem.case.adapt
    all_ranks = problem.all_ranks
    updating = perf_counter()
    for number in count(len(history)):
        problem, alpha_h = problem.tuned(history, alpha_h)
        solving = perf_counter()
        solution = problem.solve(alpha_h, guess)
        estimating = perf_counter()
        errors = problem.estimate(solution, alpha_h, history)
        seconds = np.diff([updating, solving, estimating, perf_counter()]).tolist()
        steps = dict(zip(("update", "solve", "estimate"), seconds, strict=True))
        lowering = errors.eta_alpha.is_too_large
        refining = errors.eta_h.is_too_large and adapt.refine != "none"
        is_last = not (lowering or refining or errors.needs_tuning or errors.dead_end)
        yield Iteration(number, problem, alpha_h, solution, errors, steps, is_last)

        updating = perf_counter()
        if is_last:
            return
        if errors.dead_end:
            raise errors.dead_end
        if number >= adapt.max_iterations:
            raise Stopped("max_iterations", f"adapt.max_iterations ({number}) was reached.")

        previous = alpha_h
        guess = solution
        if lowering:
            alpha_h = next_alpha_h(problem, alpha_h, errors)
        if refining and all_ranks.any(marked := marked_cells(problem, errors)):
            problem, alpha_h, guess = carried_over(
                problem, refine(problem, marked), alpha_h, solution
            )
        elif not (all_ranks.any(alpha_h != previous) or errors.needs_tuning):
            raise Stopped("stalled", "a pass changed neither α_h nor the mesh. Lower adapt.rho.")


def carried_over(
    coarse: Problem, refined: tuple[Problem, Refinement], alpha_h: np.ndarray, last: Solution
) -> tuple[Problem, np.ndarray, Solution | None]:
    """Children inherit α_h. An iterative solver starts from the last solution."""
    fine, refinement = refined
    if not (fine.experience.ancestry or fine.is_nonlinear):
        return fine, refinement.inherit(alpha_h), None
    u, z = refinement.prolonged(coarse.V, fine.V, last.u, last.z)
    return fine, refinement.inherit(alpha_h), replace(last, u=u, z=z, is_carried=True)


def starting_alpha_h(problem: Problem) -> np.ndarray:
    case = problem.case
    if case.adapt.strategy == "fixed":
        start = case.alpha
    else:
        start = case.adapt.alpha0 or problem.largest_alpha_h()
    return np.full(problem.cells.n_owned, start)


def next_alpha_h(problem: Problem, alpha_h: np.ndarray, errors: Estimate) -> np.ndarray:
    alpha = problem.case.alpha
    adapt = problem.case.adapt
    eta = errors.eta_alpha
    step = Step(
        alpha,
        alpha_h,
        eta.by_cell,
        eta.tolerance,
        adapt.rho,
        problem.cells.volumes,
        problem.all_ranks,
    )
    return lowered(str(adapt.strategy), replace(step, everywhere=adapt.lowering == "everywhere"))


def marked_cells(problem: Problem, errors: Estimate) -> np.ndarray:
    adapt = problem.case.adapt
    eta_h = errors.eta_h.by_cell
    eta_alpha = errors.eta_alpha
    if adapt.refine == "uniform":
        return np.ones_like(eta_h, dtype=bool)
    marked = MARKINGS[adapt.marking](eta_h, adapt.theta, problem.all_ranks)
    # Leave a cell to α_h only while that is still falling: afterwards it would wait for ever.
    excluding = adapt.exclude == "always" or (
        adapt.exclude == "while_lowering" and eta_alpha.is_too_large
    )
    if excluding and problem.has_comparable_estimators:
        return np.asarray(marked & (eta_h >= eta_alpha.by_cell))
    return marked
