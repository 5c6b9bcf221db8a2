"""The optimality system of a nonlinear equation, by sequential quadratic programming.

Each step linearises the equation, adds its curvature to Φ, and solves that problem by `newton`.
The control then moves towards its optimum as far as J falls, with the true state of each trial.
"""

from dataclasses import dataclass, replace

from dolfinx import fem
import numpy as np

from adareg.problems.general import newton
from adareg.problems.general.newton import LOST_COST, Iterate
from adareg.problems.general.nonlinear.state import COST_RTOL, NO_STATE, curable, state_of
from adareg.problems.general.system import System
from adareg.settings.case import Case
from pipeline_src.errors import Stopped

MAX_STEPS = 100
"""On one mesh, before the run stops as `newton_failed`."""
MAX_BLIND_STEPS = 12
"""Those that are taken while no control with a state is known."""
HALVINGS = {"exact": 2, "convex": 20}
"""A step of the exact model need not lead downhill, so it is soon given up."""
ENOUGH = 0.05
"""The share of the model's gain that a step has to achieve."""
LEAST_RTOL = 1e-7
"""Smaller changes of J are within the linear solver's error."""
STATE_SHARE = 0.1
"""What the error of a trial's state may change in J, over what the loop may leave."""


@dataclass(frozen=True)
class Trial:
    """A control, its true state, and their cost with α_h."""

    u: fem.Function
    f: np.ndarray
    cost: float


@dataclass(frozen=True)
class Proposal:
    """The optimum of a model."""

    model: System
    iterate: Iterate
    f: np.ndarray
    cost: float
    """With α_h, as the model predicts it."""


class Descent:
    """The steps for one α_h."""

    def __init__(self, system: System, case: Case, alpha_h: np.ndarray) -> None:
        self._system = system
        self._case = case
        self._alpha_h = alpha_h
        self._alpha = alpha_h[system.controls.dx.cell]
        self._rtol = max(newton.allowed_share(case), LEAST_RTOL)
        self.cause: Stopped | None = None
        """Why the last trial had no state, if it had none."""

    def allowed(self, trial: Trial) -> float:
        """What the loop may leave of J."""
        return self._rtol * trial.cost + LOST_COST * self._system.observed(trial.u)

    def at(self, u: fem.Function, f: np.ndarray) -> Trial:
        """For a control whose state is known."""
        return Trial(u, f, self._system.cost(u, f, self._alpha))

    def tried(self, model: System, f: np.ndarray, guess: fem.Function) -> Trial | None:
        """None if no state is found for f."""
        try:
            return self.at(state_of(model, f, guess, STATE_SHARE * self._rtol / COST_RTOL), f)
        except Stopped as stop:
            self.cause = curable(stop)
            return None

    def proposal(self, model: System, start: Iterate) -> Proposal:
        """Raises `Stopped` if the model has no optimum that Newton's method finds."""
        found = newton.solve(model, self._case, self._alpha_h, start)
        controls = model.controls.at(found.settings)
        f = controls.F(*found.at_points(model))
        of_alpha_h = controls.dx.integral((self._alpha - self._case.alpha) / 2 * controls.a * f * f)
        return Proposal(model, found, f, found.cost + of_alpha_h)

    def left(self, proposal: Proposal, whole: Trial, best: Trial | None, is_exact: bool) -> float:
        """About how much J could still fall after the whole step."""
        system = self._system
        miss = abs(whole.cost - proposal.cost)
        left = np.inf
        if best:  # the step was not worth taking
            left = max(best.cost - proposal.cost, whole.cost - best.cost, 0)
        if is_exact:  # or the model was right all the way
            drift = system.observed(system.V.plus(whole.u, proposal.iterate.u, -1)) / 2
            left = min(left, miss + max(drift - proposal.iterate.defect, 0))
        return left

    def along(
        self, proposal: Proposal, whole: Trial | None, best: Trial, halvings: int
    ) -> Trial | None:
        """The longest step towards the proposal that lowers J enough, if there is one."""
        V = self._system.V
        change = V.plus(proposal.iterate.u, best.u, -1)
        trial = whole
        for length in 0.5 ** np.arange(halvings + 1):
            if length < 1:
                f = best.f + length * (proposal.f - best.f)
                trial = self.tried(proposal.model, f, V.plus(best.u, change, length))
            if trial and best.cost - trial.cost > ENOUGH * length * max(
                best.cost - proposal.cost, 0
            ):
                return trial
        return None


def _models(system: System, u: fem.Function, z: fem.Function) -> dict[str, System]:
    """The exact model and its convex part, or that alone if it is all."""
    exact = system.linearised(u, z)
    return {"exact": exact, "convex": exact.convexified()} if exact.concave else {"convex": exact}


def solve(system: System, case: Case, alpha_h: np.ndarray, start: Iterate) -> Iterate:
    """A local optimum. If the start has no `control`, the first step is taken on trust."""
    V = system.V
    descent = Descent(system, case, alpha_h)
    best = None if start.control is None else descent.at(start.u, start.control)
    last = replace(start, control=None, is_carried=True)
    report = None
    for number in range(MAX_STEPS):
        if best is None and number == MAX_BLIND_STEPS:
            raise descent.cause or Stopped(*NO_STATE.args)
        descent.cause = None
        models = _models(system, last.u, last.z)
        for kind, model in models.items():
            try:
                with model.matrices.solver.tentatively(kind == "exact" or best is None):
                    proposal = descent.proposal(model, last)
            except Stopped as stop:
                if kind == "convex":
                    raise stop if best or number == 0 else Stopped(*NO_STATE.args) from None
                curable(stop)
                continue
            found = proposal.iterate
            report = report + found.report if report else found.report
            if kind == "exact" and best and proposal.cost > best.cost + descent.allowed(best):
                continue  # it has found a saddle or a maximum
            whole = descent.tried(model, proposal.f, found.u)
            if whole:
                left = descent.left(proposal, whole, best, kind == "exact" or len(models) == 1)
                if left <= descent.allowed(whole):
                    cost = system.cost(whole.u, whole.f, case.alpha)
                    found = replace(found, u=whole.u, control=whole.f, report=report)
                    return replace(found, cost=cost, defect=found.defect + left)
            if better := descent.along(proposal, whole, best, HALVINGS[kind]) if best else whole:
                break
        if best and not better:
            break
        best = better
        u = best.u if best else V.function((V.values(last.u) + V.values(found.u)) / 2)
        last = replace(found, u=u, is_carried=True)
    raise descent.cause or Stopped(
        "newton_failed",
        "the steps for the nonlinear equation do not reach an optimum. "
        "Use a larger α or a finer starting mesh, or bound the control.",
    )
