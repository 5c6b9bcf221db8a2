"""γ, the weight of the penalty on the state's excess, and when to give up on the limits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
import math

from dolfinx import fem
import numpy as np

from adareg.case.fields import StateData
from adareg.geometry.arrays import point_text
from adareg.problems.general.estimate import CostEstimate
from adareg.problems.general.newton import Iterate
from adareg.problems.general.system import System
from adareg.problems.general.tuning import feasibility
from adareg.problems.general.tuning.excess import Excess, excess_of, limits_of, penalties_of
from adareg.quadrature import assemble
from adareg.settings.case import Case
from pipeline_src.errors import Stopped
from pipeline_src.parallel.reductions import AllRanks
from pipeline_src.problem import History, Indicator, Row

RAISE = 10
"""The factor on γ. The contact then moves little enough for a few Newton steps."""
SHARE = 0.3
"""What J lacks is small if it is within this share of the mesh's error, or of the tolerance."""
MAX_EXCESS = 0.01
"""The excess that a run may end with, relative to the range of u."""
NUDGE = 0.1
"""The relative change of γ that the control's derivative is taken from."""
YIELDING = 1.5
"""A tenfold γ lowers the excess 3 to 10 times once the control responds. This leaves a margin."""
UNAVOIDABLE = 0.8
"""A control is nearly the best for the limits if no other gets below this share of its ∫ e²."""
STIFFEST = 1e12
"""At this multiple of the first γ, the penalty leaves the misfit no digits in the linear solver."""
CELLS_FOR_EVIDENCE = 20_000
"""Up to this number of cells, the largest are split to see what the control can do."""
ROUNDING = 1e-12
"""The share of u that is always allowed as an excess, for a state that has no range at all."""
NO_EXCESS = 1e-9
"""An excess below this share of u is the linear solver's error."""


def first_gamma(system: System, alpha: float) -> float:
    """At which an even excess costs as much as an even misfit, and as a control that removes it."""
    V = system.V
    controls = system.controls
    limits = limits_of(system)
    size = limits.dx.integral(limits.inside) or system.all_ranks.sum(V.mesh.volumes)
    response = system.uniform_response()
    effect = limits.dx.integral(limits.inside * limits.dx.values(V, response) ** 2)
    cost = alpha * controls.dx.integral(controls.inside * controls.a)
    return system.observed(V.function(1.0)) / size + (cost / effect if effect else 0)


def control_change(system: System, solution: Iterate) -> float:
    """How much the control would still change if γ grew without bound, relative to it.

    One Newton step gives its derivative by log γ. If it converges as 1/√γ, twice that is left.
    """
    V = system.V
    model = system.about(solution.u, solution.settings)
    controls = model.controls
    z, alpha = solution.at_points(model)
    gradient = [form for term in penalties_of(system) for form in term.gradient(solution.u)]
    r_z = -NUDGE * assemble(V, gradient)
    step = controls.step(model, z, alpha, (0 * r_z, r_z), rtol_factor=1e3)
    stiffer = controls.at(step.settings).F(z + controls.adjoint(V, step.dz), alpha)
    return 2 * controls.distance(controls.F(z, alpha), stiffer) / NUDGE


def comparable(history: History) -> History:
    """J_h is NaN where the penalty hid the mesh's error."""
    hidden = {"J_h": math.nan}
    return [row if row["penalty"] <= row["eta_h"] ** 2 else {**row, **hidden} for row in history]


def _is_yielding(system: System, u: fem.Function, softer: Row | None) -> bool:
    """True if the penalty and the excess have fallen since the last softer γ, or there is none.

    Until then 4P says nothing of what J lacks: a control at a bound, or at 0 by sparsity, does
    not respond to a soft penalty at all.
    """
    excess = max(system.all_ranks.max(np.abs(term.excess(u))) for term in penalties_of(system))
    if excess <= NO_EXCESS * system.all_ranks.max(np.abs(system.V.values(u))):
        return True
    if softer is None:
        return False
    return system.penalty(u) <= softer["penalty"] and YIELDING * excess <= softer["largest_excess"]


def _seems_out_of_reach(estimate: CostEstimate, system: System, solution: Iterate) -> bool:
    """True if no control on this mesh does much better, and the mesh's error is far smaller."""
    if not estimate.eta_h.total**2 < system.penalty(solution.u) / 2:
        return False
    f = system.controls.F(*solution.at_points(system))
    return feasibility.unavoidable_share(system, penalties_of(system), solution.u, f) >= UNAVOIDABLE


@dataclass(frozen=True)
class Progress:
    """How close one iteration comes to the limits, beside the last with a softer penalty."""

    excess: Excess
    allowed: float
    """The excess that the run may end with."""
    penalty: float
    is_yielding: bool
    has_grown: bool
    """True if the penalty has grown nearly as γ has, so that the excess has hardly fallen."""


@dataclass(frozen=True)
class Move:
    """What to do about the limits."""

    eta_h: Indicator
    """The mesh's estimator, or one that has other cells refined."""
    raising: bool
    """True to raise γ."""
    dead_end: Stopped | None = None


def _progress(
    estimate: CostEstimate, system: System, state: StateData, solution: Iterate, history: History
) -> Progress:
    all_ranks = system.all_ranks
    u = estimate.answer.control.state if estimate.answer else solution.u
    values = system.V.values(u)
    # A state that is flat at its limit has no range but its excess, so its first one stands in.
    first = max((row["largest_excess"] for row in history), default=0)
    span = max(all_ranks.max(values) - all_ranks.min(values), MAX_EXCESS * first)
    penalty = system.penalty(solution.u)
    softer = next((row for row in reversed(history) if row["gamma"] < state.gamma), None)
    return Progress(
        excess=excess_of(system, state, u),
        allowed=MAX_EXCESS * span / 2 + ROUNDING * all_ranks.max(np.abs(values)),
        penalty=penalty,
        is_yielding=_is_yielding(system, solution.u, softer),
        has_grown=softer is not None and penalty > RAISE / 2 * softer["penalty"],
    )


def _refining(eta_h: Indicator, squares: np.ndarray) -> Indicator:
    return replace(eta_h, by_cell=np.sqrt(squares), is_too_large=True)


def _usual_move(
    estimate: CostEstimate, progress: Progress, all_ranks: AllRanks, can_refine: bool
) -> Move:
    """The move on the assumption that the limits can be met."""
    eta_h = estimate.eta_h
    excess = progress.excess
    mesh_part = eta_h.total if can_refine else 0.0
    if estimate.lack > SHARE * max(eta_h.tolerance, mesh_part) ** 2:
        return Move(eta_h, raising=True)
    if (eta_h.is_too_large and can_refine) or estimate.eta_alpha.is_too_large:
        return Move(eta_h, raising=False)

    # Neither the mesh nor α_h is going to change, so the run ends here unless γ does.
    if estimate.excess > 1 or not progress.is_yielding:
        return Move(eta_h, raising=True)
    if not excess.largest > progress.allowed:
        return Move(eta_h, raising=False)
    if excess.at_points > excess.largest / 2:
        return Move(eta_h, raising=True)
    if not can_refine:
        return Move(eta_h, raising=excess.at_points > progress.allowed)
    # Most of the excess lies between the penalty's points, where only a finer mesh sees it.
    is_beyond = np.abs(excess.by_cell) > progress.allowed
    squares = all_ranks.scaled(is_beyond.astype(float), eta_h.total**2)
    return Move(_refining(eta_h, squares), raising=False)


def _passed(excess: Excess) -> str:
    return f"u passes its limit by {excess.largest:.3g} at {point_text(excess.place)}"


def _move_if_out_of_reach(
    usual: Move,
    excess: Excess,
    system: System,
    enriched: System,
    u: fem.Function,
    can_refine: bool,
) -> Move:
    """The move where no control on this mesh meets the limits. The mesh may be at fault."""
    mesh = system.V.mesh
    if feasibility.is_reach_resolved(system, enriched, penalties_of(system), u):
        reason = (
            f"no control meets the limits. At best, {_passed(excess)}. "
            "Widen the limits, or allow the control more."
        )
        if system.origin:  # the evidence is from the linearised equation
            reason = (
                f"no control near the last one meets the limits, and {_passed(excess)}. As the "
                "equation is nonlinear, a distant one might. Widen the limits, allow the control "
                "more, or try another `equation.start`."
            )
        status = "limits_not_met" if system.origin else "infeasible"
        return replace(usual, dead_end=Stopped(status, reason))
    if can_refine and mesh.n_cells < CELLS_FOR_EVIDENCE:
        total = usual.eta_h.total**2 or np.finfo(float).tiny
        by_size = system.all_ranks.scaled(mesh.volumes, total)
        return Move(_refining(usual.eta_h, by_size), raising=False)
    return usual


def judged(
    estimate: CostEstimate,
    system: System,
    enriched: Callable[[], System],
    case: Case,
    solution: Iterate,
    history: History,
) -> CostEstimate:
    """The estimate with the next γ, or with the reason why the limits are not met."""
    state = system.fields.state or StateData()
    can_refine = case.adapt.refine != "none"
    progress = _progress(estimate, system, state, solution, history)
    excess = progress.excess

    move = _usual_move(estimate, progress, system.all_ranks, can_refine)
    if reason := feasibility.contradiction(system, state, solution.u):
        move = replace(move, dead_end=Stopped("infeasible", reason))
    elif progress.has_grown and _seems_out_of_reach(estimate, system, solution):
        move = _move_if_out_of_reach(move, excess, system, enriched(), solution.u, can_refine)

    is_stiffest = bool(history) and state.gamma >= STIFFEST * history[0]["gamma"]
    if is_stiffest and not (progress.is_yielding or move.dead_end):
        reason = (
            f"{_passed(excess)}, under the stiffest penalty that can be solved. "
            "It is not known whether any control meets the limits. "
            "Widen them, let the control act closer to them, or start on a finer mesh."
        )
        move = replace(move, dead_end=Stopped("limits_not_met", reason))

    details = estimate.details | {
        "gamma": state.gamma,
        "next_gamma": state.gamma * RAISE if move.raising else state.gamma,
        "penalty": progress.penalty,
        "largest_excess": excess.largest,
    }
    return replace(
        estimate,
        eta_h=move.eta_h,
        details=details,
        needs_tuning=move.raising,
        dead_end=move.dead_end or estimate.dead_end,
    )
