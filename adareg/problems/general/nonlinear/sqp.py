"""The optimality system of a nonlinear equation, by sequential quadratic programming.

Each step linearises the equation, adds its curvature to Φ, and solves that problem by `newton`.
The control then moves towards its optimum as far as J falls, with the true state of each trial.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

from dolfinx import fem
import numpy as np

from adareg.problems.general import newton
from adareg.problems.general.newton import LOST_COST, Iterate, Trial
from adareg.problems.general.nonlinear.state import COST_RTOL, NO_STATE, curable, state_of, telling
from adareg.problems.general.system import System
from adareg.settings.case import Case
from pipeline_src.errors import Stopped, ignoring_warnings
from pipeline_src.linear.krylov import Report

MAX_STEPS = 100
"""On one mesh, before the run stops as `newton_failed`."""
MAX_BLIND_STEPS = 12
"""Those that are taken while no control with a state is known."""
FEW_HALVINGS = range(1, 3)
MANY_HALVINGS = range(3, 16)
"""Those of a step that are tried before and after an excursion."""
EXCURSION = 5
"""Its most steps. Where they converge at all, they do so quadratically."""
STATE_HALVINGS = 4
"""If Newton's method for a trial's state needs more, a shorter trial is the cheaper way."""
ENOUGH = 0.05
"""The share of the model's gain that a step has to achieve."""
LEAST_RTOL = 1e-7
"""Smaller changes of J are within the linear solver's error."""
STATE_SHARE = 0.1
"""What the error of a trial's state may change in J, over what the loop may leave."""


@dataclass(frozen=True)
class Proposal:
    """The optimum of a model."""

    model: System
    is_exact: bool
    """True if the model has all of the equation's curvature."""
    iterate: Iterate
    f: np.ndarray
    cost: float
    """With α_h, as the model predicts it."""

    def is_met_by(self, trial: Trial, start: Trial, length: float) -> bool:
        """True if a step of this length gains enough of what the model promised: Armijo's rule."""
        return start.cost - trial.cost > ENOUGH * length * max(start.cost - self.cost, 0)


@dataclass(frozen=True)
class Position:
    """Where a step has led."""

    iterate: Iterate
    """The next model's z, and the start of its solve."""
    trial: Trial | None
    """None if the state of its control was not found."""
    is_optimum: bool = False

    @property
    def u(self) -> fem.Function:
        """Where the equation is linearised next."""
        return self.trial.u if self.trial else self.iterate.u


class Descent:
    """The steps for one α_h."""

    def __init__(self, system: System, case: Case, alpha_h: np.ndarray) -> None:
        self._system = system
        self._case = case
        self._alpha_h = alpha_h
        self._alpha = alpha_h[system.controls.dx.cell]
        self._rtol = max(newton.allowed_share(case), LEAST_RTOL)
        self.reports: list[Report] = []
        self.cause: Stopped | None = None
        """Why a trial of the last step had no state, if one had none."""

    def allowed(self, trial: Trial) -> float:
        """What the loop may leave of J."""
        return self._rtol * trial.cost + LOST_COST * self._system.observed(trial.u)

    def at(self, u: fem.Function, f: np.ndarray) -> Trial:
        """For a control whose state is known."""
        return Trial(u, f, self._system.cost(u, f, self._alpha))

    def tried(self, model: System, f: np.ndarray, guess: fem.Function) -> Trial | None:
        """None if no state of f is found near the guess."""
        rtol_factor = STATE_SHARE * self._rtol / COST_RTOL
        try:
            return self.at(state_of(model, f, guess, rtol_factor, STATE_HALVINGS), f)
        except Stopped as stop:
            self.cause = telling(self.cause, curable(stop))
            return None

    def _optimum_of(self, model: System, start: Iterate, is_exact: bool) -> Proposal:
        found = newton.solve(model, self._case, self._alpha_h, replace(start, is_carried=True))
        self.reports.append(found.report)
        controls = model.controls.at(found.settings)
        f = controls.F(*found.at_points(model))
        of_alpha_h = controls.dx.integral((self._alpha - self._case.alpha) / 2 * controls.a * f * f)
        return Proposal(model, is_exact, found, f, found.cost + of_alpha_h)

    def _proposals(self, here: Position) -> Iterator[Proposal]:
        """That of the exact model if it has one, and then that of its convex part."""
        z = here.iterate.z
        is_known = self._system.all_ranks.any(self._system.V.values(z))
        model = self._system.linearised(here.u, z if is_known else None)
        if model.concave:
            try:
                with model.matrices.solver.tentatively():
                    proposal = self._optimum_of(model, here.iterate, is_exact=True)
            except Stopped as stop:
                curable(stop)
            else:
                yield proposal
        yield self._optimum_of(model.convexified(), here.iterate, is_exact=not model.concave)

    def _whole(self, proposal: Proposal, best: Trial | None) -> Position:
        """The end of the whole step. It is the optimum if J could hardly fall any further."""
        system = self._system
        found = proposal.iterate
        trial = self.tried(proposal.model, proposal.f, found.u)
        if trial is None:
            return Position(found, None)
        left = np.inf
        if best:  # the step was not worth taking
            left = max(best.cost - proposal.cost, trial.cost - best.cost, 0)
        if proposal.is_exact:  # or the model was right all the way
            drift = system.observed(system.V.plus(trial.u, found.u, -1)) / 2
            left = min(left, abs(trial.cost - proposal.cost) + max(drift - found.defect, 0))
        if left > self.allowed(trial):
            return Position(found, trial)
        return Position(replace(found, defect=found.defect + left), trial, is_optimum=True)

    def on_trust(self, here: Position, share: float = 1.0) -> Position:
        """A step that J does not check. If it finds no state, only this share of it is taken."""
        V = self._system.V
        there = self._whole(next(self._proposals(here)), None)
        if there.trial:
            return there
        u = V.plus(here.u, V.plus(there.u, here.u, -1), share)
        return Position(replace(there.iterate, u=u), None)

    def _excursion(self, start: Iterate, best: Trial) -> Position | None:
        """Some whole steps on trust, if they lead below the best.

        No line of controls passes a fold of the states, but these steps can.
        """
        here = Position(start, None)
        try:
            with ignoring_warnings():
                for _ in range(EXCURSION):
                    here = self.on_trust(here)
                    if here.trial and here.trial.cost < best.cost - self.allowed(best):
                        return here
                    here = Position(here.iterate, None)
        except Stopped as stop:
            curable(stop)
        return None

    def _shorter(self, proposal: Proposal, best: Trial, halvings: range) -> Position | None:
        """The longest of these steps towards the proposal that lowers J enough."""
        V = self._system.V
        change = V.plus(proposal.iterate.u, best.u, -1)
        for length in 0.5 ** np.array(halvings):
            f = best.f + length * (proposal.f - best.f)
            trial = self.tried(proposal.model, f, V.plus(best.u, change, length))
            if trial and proposal.is_met_by(trial, best, length):
                return Position(replace(proposal.iterate, u=trial.u), trial)
        return None

    def downhill(self, here: Position) -> Position | None:
        """A step that lowers J, or that finds the optimum. None if there is neither."""
        best = here.trial
        assert best
        self.cause = None
        for proposal in self._proposals(here):
            if proposal.cost > best.cost + self.allowed(best) and proposal.model.concave:
                continue  # it has found a saddle or a maximum
            whole = self._whole(proposal, best)
            if whole.is_optimum or (whole.trial and proposal.is_met_by(whole.trial, best, 1)):
                return whole
            if there := self._shorter(proposal, best, FEW_HALVINGS):
                return there
        # The last proposal is that of a convex model, so a short enough step leads downhill.
        cause = self.cause
        there = self._excursion(proposal.iterate, best)
        self.cause = cause
        return there or self._shorter(proposal, best, MANY_HALVINGS)


def _with_a_state(descent: Descent, here: Position) -> Position:
    """The first position on the way from this one whose control has a state."""
    for _ in range(MAX_BLIND_STEPS):
        if here.trial:
            return here
        try:
            here = descent.on_trust(here, share=0.5)
        except Stopped as stop:
            raise descent.cause or stop from None
    raise descent.cause or Stopped(*NO_STATE.args)


def solve(system: System, case: Case, alpha_h: np.ndarray, start: Iterate) -> Iterate:
    """A local optimum. Until a control with a state is known, the steps are taken on trust."""
    descent = Descent(system, case, alpha_h)
    known = start.achieved and descent.at(start.achieved.u, start.achieved.f)
    here: Position | None = _with_a_state(descent, Position(start, known))
    for _ in range(MAX_STEPS):
        if here is None:
            break
        if here.trial and here.is_optimum:
            cost = system.cost(here.trial.u, here.trial.f, case.alpha)
            report = reduce(add, descent.reports)
            return replace(here.iterate, achieved=here.trial, cost=cost, report=report)
        here = descent.downhill(here)
    raise descent.cause or Stopped(
        "newton_failed",
        "the steps for the nonlinear equation do not reach an optimum. "
        "Use a larger α or a finer starting mesh, or bound the control.",
    )
