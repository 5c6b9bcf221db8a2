"""The state that a control gives through a nonlinear equation, by a damped Newton method.

A step is accepted if the next one, with the same matrix, would be shorter. This is Deuflhard's
natural monotonicity test, which no scaling of the equation can mislead.
"""

from functools import reduce

from dolfinx import fem
import numpy as np

from adareg.problems.general.system import System
from pipeline_src.errors import Stopped

MAX_STEPS = 60
MAX_HALVINGS = 30
"""From u = 0, the first step for a radiating wall can be a million times too long."""
STEP_RTOL = 1e-3
"""The linear solver's tolerance on one step. The next step corrects what it leaves."""
COST_RTOL = 1e-10
"""What the state's error may change in Φ, before any factor on the tolerance."""
CLOSE = 1e-5
"""What it may change in u, as Φ may see little of the domain."""
ROUNDING = 1e-13
"""A step below this share of u is rounding."""
NOISE = 1e-8
"""So is one below this share that does not shrink, as with an ill-conditioned matrix."""
FAST = 0.1
"""The matrix is kept while each step is below this share of the last."""

NO_STATE = Stopped(
    "no_state",
    "Newton's method finds no state that solves the equation. There may be none, as when a source "
    "grows with u faster than the walls carry it away. Weaken that term, or widen the control's "
    "bounds. If there is one, give an `equation.start` near it.",
)
CURABLE = ("no_state", "non_finite", "linear_solve_failed", "newton_failed")
"""The stops that a shorter step or another start may avoid."""


def curable(stop: Stopped) -> Stopped:
    """A stop to keep as the cause, while something else is tried. Any other is raised."""
    if stop.status not in CURABLE:
        raise stop
    return Stopped(stop.status, stop.reason)  # without the traceback, which holds large arrays


def telling(earlier: Stopped | None, later: Stopped) -> Stopped:
    """The later cause, unless it only says that there is no state, and the earlier one says why."""
    says_why = earlier and earlier.status == NO_STATE.status and later.args == NO_STATE.args
    return earlier if earlier and says_why else later


def _step(model: System, f: np.ndarray, u: fem.Function) -> fem.Function:
    assert model.origin
    solver = model.matrices.solver
    with np.errstate(over="ignore", invalid="ignore"):
        residual = model.origin.state_residual(u, f)
        try:
            with solver.tentatively():
                return model.response(residual, STEP_RTOL / solver.rtol)
        except Stopped:
            raise Stopped(*NO_STATE.args) from None


def _is_settled(system: System, u: fem.Function, error: np.ndarray, rtol: float) -> bool:
    """True if this error in u does not matter."""
    V = system.V
    all_ranks = system.all_ranks
    size, whole = all_ranks.norm(error), all_ranks.norm(V.values(u))
    if not ROUNDING * whole < size <= CLOSE * whole:
        return size <= ROUNDING * whole
    cost = system.of_state(u)
    change = system.of_state(V.function(V.values(u) + error)) - cost
    return all_ranks.sum(np.abs(change)) <= rtol * all_ranks.sum(cost)


def _damped(
    model: System,
    f: np.ndarray,
    u: fem.Function,
    step: fem.Function,
    halvings: int,
    causes: list[Stopped],
) -> tuple[fem.Function, fem.Function, float] | None:
    """The next u, the step from there with the same matrix, and its length over this one's.

    None if no length will do. Why a length failed is added to the causes.
    """
    V = model.V
    size = model.all_ranks.norm(V.values(step))
    for length in 0.5 ** np.arange(halvings + 1):
        trial = V.plus(u, step, length)
        try:
            following = _step(model, f, trial)
        except Stopped as stop:
            causes.append(curable(stop))
            continue
        with np.errstate(over="ignore"):
            ratio = model.all_ranks.norm(V.values(following)) / size
        if ratio <= 1 - length / 4:
            return trial, following, ratio if length == 1 else 1.0
        causes.append(Stopped(*NO_STATE.args))
    return None


def state_of(
    model: System,
    f: np.ndarray,
    u: fem.Function,
    rtol_factor: float = 1,
    halvings: int = MAX_HALVINGS,
) -> fem.Function:
    """The state of f, from a u with the right boundary values. `model` is linearised near that.

    It gives up on a step after so many halvings. For a linear equation it is `model.state_of`.
    """
    if (system := model.origin) is None:
        return model.state_of(f, u, rtol_factor)
    V = system.V
    norm = system.all_ranks.norm
    step = _step(model, f, u)
    ratio = 1.0
    is_fresh = False
    causes: list[Stopped] = []
    for _ in range(MAX_STEPS):
        left = min(2 * ratio + STEP_RTOL, 1)  # the share of the step that would still be wrong
        if _is_settled(system, u, left * V.values(step), rtol_factor * COST_RTOL):
            return V.plus(u, step)
        if taken := _damped(model, f, u, step, halvings if is_fresh else 0, causes):
            u, step, ratio = taken
        elif not is_fresh:
            ratio = 1.0
        elif norm(V.values(step)) <= NOISE * norm(V.values(u)):
            return u
        else:
            break
        if is_fresh := ratio > FAST:
            model = system.linearised(u)
            step = _step(model, f, u)
    raise reduce(telling, causes, Stopped(*NO_STATE.args))
