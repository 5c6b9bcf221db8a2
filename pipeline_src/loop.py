"""The adaptive loop, Algorithm 1 of the paper: solve, estimate, lower α_h, mark, refine."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from pipeline_src.errors import Stopped
from pipeline_src.fem import Refinement
from pipeline_src.iteration import Iteration
from pipeline_src.marking import MARKINGS
from pipeline_src.parameters import Parameters
from pipeline_src.problem import History, Problem, Solution, Start
from pipeline_src.regularisation import UPDATES
from pipeline_src.step import Step

Refiner = Callable[[Problem, np.ndarray], tuple[Problem, Refinement]]


def iterate(
    problem: Problem,
    refine: Refiner = Problem.refined,
    history: History = (),
    alpha_h: np.ndarray | None = None,
    guess: Solution | None = None,
    timed: Callable[[str], AbstractContextManager] = nullcontext,
) -> Iterator[Iteration]:
    """Yield every iteration until both tolerances are met. Raises `Stopped` if they cannot be.

    Only the problem is needed. With the other arguments, `run` limits the size of the mesh,
    resumes a run that was killed, and measures the time.
    """
    parameters = problem.parameters
    if alpha_h is None:
        alpha_h = starting_alpha_h(problem)

    while True:
        with timed("solve"):
            solution = problem.solve(alpha_h, guess)
        with timed("estimate"):
            estimate = problem.estimate(solution, alpha_h, history)

        iteration = Iteration(problem, alpha_h, solution, estimate, history)
        yield iteration
        if iteration.is_last:
            return
        step = problem.step(iteration.number, alpha_h, solution, estimate, history)
        history = iteration.history
        guess = solution

        if estimate.detour:  # the paper's problem never has one
            problem, alpha_h, guess = estimate.detour(Start(problem, alpha_h, guess))
        if iteration.number >= parameters.max_iterations:
            raise Stopped(
                "max_iterations", f"adapt.max_iterations ({iteration.number}) was reached."
            )

        # Regularisation refinement
        if iteration.needs_lowering:
            alpha_h = lowered_alpha_h(parameters, step)

        # Mesh refinement
        if iteration.needs_refining:
            marked = marked_cells(parameters, step)
            if problem.all_ranks.any(marked):
                problem, alpha_h, guess = refined(Start(problem, alpha_h, guess), marked, refine)

        if problem is iteration.problem and not problem.all_ranks.any(alpha_h != iteration.alpha_h):
            raise stalled(parameters)


def starting_alpha_h(problem: Problem) -> np.ndarray:
    """The first α_h, which is the same in every cell."""
    parameters = problem.parameters
    if parameters.strategy == "fixed":
        start = parameters.alpha
    else:
        start = parameters.alpha0 or problem.largest_alpha_h()
    return np.full(problem.mesh.n_owned, start)


def lowered_alpha_h(parameters: Parameters, step: Step) -> np.ndarray:
    """The next α_h by the chosen strategy. It is never below α."""
    strategy = parameters.strategy
    update = strategy if callable(strategy) else UPDATES[strategy]
    return np.maximum(update(step), step.alpha)


def marked_cells(parameters: Parameters, step: Step) -> np.ndarray:
    """True for each cell to refine."""
    if parameters.refine == "uniform":
        return np.ones_like(step.eta_h, dtype=bool)
    marking = parameters.marking
    mark = marking if callable(marking) else MARKINGS[marking]
    marked = mark(step)
    # Leave a cell to α_h only while that is still falling: afterwards it would wait for ever.
    exclude = parameters.exclude
    if exclude == "always" or (exclude == "while_lowering" and step.lowering):
        return np.asarray(marked & (step.eta_h >= step.eta_alpha))
    return marked


def refined(coarse: Start, marked: np.ndarray, refine: Refiner) -> Start:
    """The start on the mesh with the marked cells refined. Children inherit their parent's α_h."""
    fine, refinement = refine(coarse.problem, marked)
    return Start(fine, refinement.inherit(coarse.alpha_h), fine.guess_from(coarse, refinement))


def stalled(parameters: Parameters) -> Stopped:
    """The end of a run whose next iteration would only repeat the last."""
    is_own = callable(parameters.strategy) or callable(parameters.marking)
    remedy = "Check what your function returns." if is_own else "Lower adapt.rho."
    return Stopped("stalled", f"a pass changed neither α_h nor the mesh. {remedy}")
