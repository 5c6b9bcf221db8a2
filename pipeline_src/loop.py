"""The adaptive loop, Algorithm 1 of the paper: solve, estimate, lower α_h, mark, refine."""

from collections.abc import Callable, Iterator
from time import perf_counter

import numpy as np

from pipeline_src.errors import Stopped
from pipeline_src.fem import Refinement
from pipeline_src.iteration import Iteration
from pipeline_src.marking import MARKINGS
from pipeline_src.problem import Estimate, History, Problem, Solution
from pipeline_src.regularisation import Step, lowered

Refiner = Callable[[Problem, np.ndarray], tuple[Problem, Refinement]]


def iterate(
    problem: Problem,
    refine: Refiner = Problem.refined,
    history: History = (),
    alpha_h: np.ndarray | None = None,
    guess: Solution | None = None,
) -> Iterator[Iteration]:
    """Yield every iteration until both tolerances are met. Raises `Stopped` if they cannot be.

    `refine` makes the next problem from the marked cells. The other arguments resume a run.
    """
    parameters = problem.parameters
    all_ranks = problem.all_ranks
    if alpha_h is None:
        alpha_h = starting_alpha_h(problem)
    updating = perf_counter()
    while True:
        problem, alpha_h = problem.tuned(history, alpha_h)
        solving = perf_counter()
        solution = problem.solve(alpha_h, guess)
        estimating = perf_counter()
        errors = problem.estimate(solution, alpha_h, history)
        seconds = np.diff([updating, solving, estimating, perf_counter()]).tolist()
        steps = dict(zip(("update", "solve", "estimate"), seconds, strict=True))
        lowering = errors.eta_alpha.is_too_large
        refining = errors.eta_h.is_too_large and parameters.refine != "none"
        is_last = not (lowering or refining or errors.needs_tuning or errors.dead_end)
        iteration = Iteration(problem, alpha_h, solution, errors, steps, is_last, history)
        yield iteration

        history = iteration.history
        updating = perf_counter()
        if is_last:
            return
        if errors.dead_end:
            raise errors.dead_end
        if (number := iteration.number) >= parameters.max_iterations:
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


def starting_alpha_h(problem: Problem) -> np.ndarray:
    """The first α_h, which is the same in every cell."""
    parameters = problem.parameters
    if parameters.strategy == "fixed":
        start = parameters.alpha
    else:
        start = parameters.alpha0 or problem.largest_alpha_h()
    return np.full(problem.mesh.n_owned, start)


def next_alpha_h(problem: Problem, alpha_h: np.ndarray, errors: Estimate) -> np.ndarray:
    """α_h after one update by the problem's strategy."""
    parameters = problem.parameters
    step = Step(
        alpha=parameters.alpha,
        alpha_h=alpha_h,
        eta=errors.eta_alpha.by_cell,
        tolerance=errors.eta_alpha.tolerance,
        rho=parameters.rho,
        volumes=problem.mesh.volumes,
        all_ranks=problem.all_ranks,
    )
    return lowered(parameters.strategy, step)


def marked_cells(problem: Problem, errors: Estimate) -> np.ndarray:
    """True for each cell to refine."""
    parameters = problem.parameters
    eta_h = errors.eta_h.by_cell
    eta_alpha = errors.eta_alpha
    if parameters.refine == "uniform":
        return np.ones_like(eta_h, dtype=bool)
    marked = MARKINGS[parameters.marking](eta_h, parameters.theta, problem.all_ranks)
    # Leave a cell to α_h only while that is still falling: afterwards it would wait for ever.
    excluding = parameters.exclude == "always" or (
        parameters.exclude == "while_lowering" and eta_alpha.is_too_large
    )
    if excluding and problem.has_comparable_estimators:
        return np.asarray(marked & (eta_h >= eta_alpha.by_cell))
    return marked


def carried_over(
    coarse: Problem, refined: tuple[Problem, Refinement], alpha_h: np.ndarray, last: Solution
) -> tuple[Problem, np.ndarray, Solution | None]:
    """The fine problem, the α_h that its cells inherit, and a start for an iterative solver."""
    fine, refinement = refined
    if not (fine.solver_history.ancestry or fine.is_nonlinear):
        return fine, refinement.inherit(alpha_h), None
    u, z = refinement.prolonged(coarse.V, fine.V, last.u, last.z)
    return fine, refinement.inherit(alpha_h), last.as_guess(u, z)
