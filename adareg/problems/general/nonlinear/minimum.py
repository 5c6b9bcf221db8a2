"""Whether a stationary point is a minimum, and the way down if it is not.

Along a change of the free part of the control, J″ has a convex part, from α and Φ″, and a part
from the equation that may be negative. The concavity is the largest ratio of the second to the
first, over all changes. A minimum has a concavity below 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from adareg.problems.general.newton import Iterate
from adareg.problems.general.nonlinear.sqp import Descent
from adareg.problems.general.system import System
from adareg.quadrature import assemble, load
from adareg.quadrature.sampling import IRRATIONAL
from adareg.settings.case import Case
from pipeline_src.errors import Stopped
from pipeline_src.problem import History

MAX_STEPS = 20
"""Of Lanczos's method. The operator is compact, so a few usually do."""
UNSEEN = 1e-4
"""A direction of concavity 1 would have been found, had it this share of the random start."""
BELOW_ALPHA_H = 1e-6
"""The test is with α, or with this share of α_h where α is too small to solve with."""
HALVINGS = 8
"""Of a step down that would change J by as much as J itself."""
MOST_SADDLES = 3
"""After so many, the run stops."""


@dataclass(frozen=True)
class Verdict:
    """What the second derivative says of a stationary point."""

    concavity: float
    alpha_h: np.ndarray
    """That of the test."""
    lower: Iterate | None = None
    """A start with a lower J, if the point is no minimum."""


def _random_load(system: System) -> np.ndarray:
    """As good as random, but the same on any number of ranks."""
    V = system.V
    x = V.nodes / system.all_ranks.max(np.abs(V.nodes))
    noise = np.sin((100 * x @ IRRATIONAL[: V.mesh.dim] + 1) ** 2)
    weights = np.abs(assemble(V, [load(V, system.measures.dx(), 1.0)]))
    return np.asarray((noise + 0.1) * weights)


def _most_concave(
    model: System, response: Callable[[np.ndarray], np.ndarray]
) -> tuple[float, np.ndarray]:
    """The concavity and the load that causes its change of u, by Lanczos's method.

    `response` is the inverse of the convex part: the change of u that a load on Φ′ causes.
    """
    V = model.V
    total = model.all_ranks.added
    r = _random_load(model)
    loads, changes, bent = (np.empty((0, V.n_owned)) for _ in range(3))
    ratios, vectors = np.zeros(1), np.empty((0, 1))
    reach = 1.0
    for step in range(MAX_STEPS):
        for _ in range(2):  # once leaves too much after a cancellation
            r = r - total(changes @ r) @ loads
        change = response(r)
        size = max(model.all_ranks.sum(r * change), 0) ** 0.5
        reach *= size if step else 1
        # The share of the start that an eigenvector above 1 could have is below this quotient.
        if not size or reach / np.prod(1 - ratios) < UNSEEN:
            break
        loads, changes = np.vstack([loads, r / size]), np.vstack([changes, change / size])
        r = -assemble(V, [form @ V.function(changes[-1]) for form in model.concave])
        bent = np.vstack([bent, r])
        ratios, vectors = np.linalg.eigh(total(changes @ bent.T))
        if ratios[-1] >= 1:
            break
    return max(float(ratios[-1]), 0.0), vectors[:, -1] @ loads


def examined(model: System, case: Case, solution: Iterate) -> Verdict:
    """The test of a solution, at which the model is linearised."""
    assert model.origin
    assert solution.achieved
    V = model.V
    alpha_h = np.maximum(case.alpha, BELOW_ALPHA_H * solution.alpha_h)
    if not model.concave:
        return Verdict(0.0, alpha_h)
    convex = model.convexified().about(solution.u, solution.settings)
    controls = convex.controls
    z, alpha = replace(solution, alpha_h=alpha_h).at_points(convex)
    concavity, cause = _most_concave(model, lambda r: controls.variation(convex, z, alpha, r)[0])
    if concavity < 1:
        return Verdict(concavity, alpha_h)

    du, change = controls.variation(convex, z, alpha, cause)
    descent = Descent(model.origin, case, alpha_h)
    here = descent.at(solution.achieved.u, solution.achieved.f)
    for length in np.outer(here.cost**0.5 * 0.5 ** np.arange(HALVINGS + 1), [1, -1]).flat:
        f = controls.varied(here.f, length * change)
        trial = descent.tried(model, f, V.plus(here.u, V.function(du), length))
        if trial and trial.cost < here.cost - descent.allowed(here):
            return Verdict(concavity, alpha_h, replace(solution, u=trial.u, achieved=trial))
    return Verdict(concavity, alpha_h)  # the bounds, or terms of higher order, hold J up


def give_up_after(history: History) -> None:
    """Stop if the run has left too many saddles already."""
    if sum(row["concavity"] >= 1 for row in history) >= MOST_SADDLES:
        raise Stopped(
            "not_a_minimum",
            "the run keeps coming to a stationary point from which J can still fall. "
            "Use a larger α, or another `equation.start`.",
        )
