"""The adaptive loop, Algorithm 1 of the paper: solve, estimate, lower α_h, mark, refine."""

from collections.abc import Callable, Iterator

import numpy as np

from pipeline_src.errors import Stopped
from pipeline_src.fem import Refinement
from pipeline_src.fem.jit import clock
from pipeline_src.iteration import Iteration
from pipeline_src.marking import MARKINGS
from pipeline_src.problem import History, Problem, Solution
from pipeline_src.regularisation import UPDATES
from pipeline_src.step import Rule, Step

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
    updating = clock()
    while True:
        problem, alpha_h = problem.tuned(history, alpha_h)
        solving = clock()
        solution = problem.solve(alpha_h, guess)
        estimating = clock()
        errors = problem.estimate(solution, alpha_h, history)
        seconds = np.diff([updating, solving, estimating, clock()]).tolist()
        steps = dict(zip(("update", "solve", "estimate"), seconds, strict=True))
        lowering = errors.eta_alpha.is_too_large
        refining = errors.eta_h.is_too_large and parameters.refine != "none"
        is_pending = errors.needs_tuning or errors.next_mesh or errors.dead_end
        is_last = not (lowering or refining or is_pending)
        iteration = Iteration(problem, alpha_h, solution, errors, steps, is_last, history)
        yield iteration

        history = iteration.history
        updating = clock()
        if is_last:
            return
        if errors.dead_end:
            raise errors.dead_end
        if (number := iteration.number) >= parameters.max_iterations:
            raise Stopped("max_iterations", f"adapt.max_iterations ({number}) was reached.")

        if errors.next_mesh:
            problem, alpha_h = errors.next_mesh()
            guess = None
            continue

        step = problem.step(number, alpha_h, solution, errors)
        guess = solution
        if lowering:
            alpha_h = np.maximum(_rule(parameters.strategy, UPDATES)(step), step.alpha)
        if refining and all_ranks.any(marked := marked_cells(problem, step)):
            problem, alpha_h, guess = carried_over(
                problem, refine(problem, marked), alpha_h, solution
            )
        elif not (all_ranks.any(alpha_h != step.alpha_h) or errors.needs_tuning):
            is_own = callable(parameters.strategy) or callable(parameters.marking)
            remedy = "Check what your function returns." if is_own else "Lower adapt.rho."
            raise Stopped("stalled", f"a pass changed neither α_h nor the mesh. {remedy}")


def starting_alpha_h(problem: Problem) -> np.ndarray:
    """The first α_h, which is the same in every cell."""
    parameters = problem.parameters
    if parameters.strategy == "fixed":
        start = parameters.alpha
    else:
        start = parameters.alpha0 or problem.largest_alpha_h()
    return np.full(problem.mesh.n_owned, start)


def _rule(choice: str | Rule, built_in: dict[str, Rule]) -> Rule:
    return built_in[choice] if isinstance(choice, str) else choice


def marked_cells(problem: Problem, step: Step) -> np.ndarray:
    """True for each cell to refine."""
    parameters = problem.parameters
    if parameters.refine == "uniform":
        return np.ones_like(step.eta_h, dtype=bool)
    marked = _rule(parameters.marking, MARKINGS)(step)
    # Leave a cell to α_h only while that is still falling: afterwards it would wait for ever.
    exclude = parameters.exclude
    excluding = exclude == "always" or (exclude == "while_lowering" and step.lowering)
    if excluding and problem.has_comparable_estimators:
        return np.asarray(marked & (step.eta_h >= step.eta_alpha))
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
