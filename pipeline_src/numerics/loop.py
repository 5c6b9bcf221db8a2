"""The adaptive loop: solve, estimate, lower α_h, mark, refine."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from time import perf_counter

import numpy as np
from petsc4py import PETSc

from pipeline_src.errors import Stopped
from pipeline_src.numerics.discretisation import Discretisation, Solution
from pipeline_src.numerics.marking import MARKINGS
from pipeline_src.numerics.regularisation import equidistribute_update, paper_update, scaled_excess
from pipeline_src.run.limits import Limits
from pipeline_src.settings.case import Adapt, Case
from pipeline_src.settings.size import Size

ETA_H_PARTS = ("R_z", "R_u", "J_z", "J_u")


@dataclass(frozen=True)
class Iteration:
    number: int
    problem: Discretisation
    alpha_h: np.ndarray
    solution: Solution
    cell_eta_h: np.ndarray
    cell_eta_alpha: np.ndarray
    totals: dict[str, float]
    """η_h, its parts, η_α, the solution's X-norm, and the error where it is known."""
    seconds: dict[str, float]

    def tolerance(self, which: str) -> float:
        adapt = self.problem.case.adapt
        return float(
            getattr(adapt, f"tol_{which}") or getattr(adapt, f"rtol_{which}") * self.totals["norm"]
        )

    def exceeds_tolerance(self, which: str) -> bool:
        eta = self.totals[f"eta_{which}"]
        return eta > 0 and eta >= self.tolerance(which)


def iterate(
    problem: Discretisation, alpha_h: np.ndarray, limits: Limits, first: int = 0
) -> Iterator[Iteration]:
    """Yield every iteration until both tolerances are met. Raises `Stopped` if they cannot be."""
    case, adapt = problem.case, problem.case.adapt
    seconds_updating = 0.0
    for number in count(first):
        iteration = solve_and_estimate(number, problem, alpha_h, seconds_updating)
        yield iteration

        started = perf_counter()
        lowering = iteration.exceeds_tolerance("alpha")
        refining = adapt.refine != "none" and iteration.exceeds_tolerance("h")
        if not (lowering or refining):
            return
        if number >= adapt.max_iterations:
            raise Stopped("max_iterations", f"adapt.max_iterations ({number}) was reached.")

        if lowering:
            alpha_h = lowered(iteration, case)
        if refining and (marked := marked_cells(iteration, adapt, lowering)).any():
            kind = problem.partition.cell_type, case.degree
            limits.learn(Size(*kind, len(marked)))
            limits.check_memory(
                Size(*kind, len(marked) + marked.sum() * (2**problem.partition.dim - 1))
            )
            problem, parent = problem.refined(marked)
            alpha_h = alpha_h[parent]
            limits.check(
                Size(*kind, len(parent)), problem.partition.n_vertices, 2 * problem.space.size
            )
        elif np.array_equal(alpha_h, iteration.alpha_h):
            raise Stopped("stalled", "a pass changed neither α_h nor the mesh. Lower adapt.rho.")

        PETSc.garbage_cleanup(problem.partition.comm)
        seconds_updating = perf_counter() - started


def starting_alpha_h(case: Case, n_cells: int) -> np.ndarray:
    return np.full(n_cells, case.alpha if case.adapt.strategy == "fixed" else case.adapt.alpha0)


def solve_and_estimate(
    number: int, problem: Discretisation, alpha_h: np.ndarray, seconds_updating: float
) -> Iteration:
    started = perf_counter()
    solution = problem.solve(alpha_h)
    solved = perf_counter()
    squares = problem.estimate(solution, alpha_h)
    squares["eta_h"] = np.asarray(sum(squares[part] for part in ETA_H_PARTS))
    totals = {name: float(np.sqrt(values.sum())) for name, values in squares.items()}
    if not np.isfinite(list(totals.values())).all():
        raise Stopped("non_finite", "an estimator is not finite. Check the target and its scale.")
    if (error := problem.error(solution)) is not None:
        totals["error"] = error
    seconds = {
        "update": seconds_updating,
        "solve": solved - started,
        "estimate": perf_counter() - solved,
    }
    eta_h, eta_alpha = np.sqrt(squares["eta_h"]), np.sqrt(squares["eta_alpha"])
    return Iteration(number, problem, alpha_h, solution, eta_h, eta_alpha, totals, seconds)


def lowered(iteration: Iteration, case: Case) -> np.ndarray:
    alpha_h, eta = iteration.alpha_h, iteration.cell_eta_alpha
    if case.adapt.strategy == "paper":
        return paper_update(alpha_h, case.alpha, eta, case.adapt.rho)
    if case.adapt.strategy == "uniform":
        return scaled_excess(alpha_h, case.alpha, case.adapt.rho)
    volumes, tolerance = iteration.problem.volumes, iteration.tolerance("alpha")
    return equidistribute_update(alpha_h, case.alpha, eta, volumes, tolerance)


def marked_cells(iteration: Iteration, adapt: Adapt, lowering: bool) -> np.ndarray:
    eta_h = iteration.cell_eta_h
    if adapt.refine == "uniform":
        return np.ones(len(eta_h), dtype=bool)
    marked = MARKINGS[adapt.marking](eta_h, adapt.theta)
    # Leave a cell to α_h only while that is still falling: afterwards it would wait for ever.
    return marked & (eta_h >= iteration.cell_eta_alpha) if lowering else marked
