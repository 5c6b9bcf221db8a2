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
from adareg.problems.general.terms.limits import LimitsWithin, Penalty
from adareg.problems.general.tuning import feasibility
from adareg.quadrature import RegionNodes, assemble
from adareg.settings.case import Case
from pipeline_src.errors import Stopped
from pipeline_src.problem import History, Row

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
"""A penalty with so many times the first γ leaves the misfit no digits in the linear solver."""
CELLS_FOR_EVIDENCE = 20_000
"""Up to so many cells, which take seconds, the largest are split to see what the control can do."""
NO_EXCESS = 1e-9
"""An excess below this share of u is the linear solver's error."""


@dataclass(frozen=True)
class Excess:
    """The excess of a state over its limits."""

    largest: float
    place: np.ndarray
    by_cell: np.ndarray
    """The largest in each, which is negative below the lower limit."""
    at_points: float
    """The largest that the penalty sees."""
    is_limited: np.ndarray
    """True for each cell that is mostly in the region."""


def _limits(system: System) -> LimitsWithin:
    return next(term for term in system.terms if isinstance(term, LimitsWithin))


def _penalties(system: System) -> list[Penalty]:
    return [term for term in system.terms if isinstance(term, Penalty)]


def excess_of(system: System, state: StateData, u: fem.Function) -> Excess:
    """At the nodes of the closed region, and at the penalty's points."""
    V = system.V
    limits = _limits(system)
    nodes = RegionNodes(V, limits.dx, limits.inside, state.where)
    lower = nodes.bound(state.lower, np.maximum, -np.inf)
    upper = nodes.bound(state.upper, np.minimum, np.inf)
    at_nodes = (V.values(u) - V.values(u).clip(lower, upper)) * nodes.is_inside
    on_cells = V.on_cells(V.function(at_nodes))
    above, below = on_cells.max(axis=1), -on_cells.min(axis=1)
    sizes = [np.abs(at_nodes)]
    places = [V.nodes]
    for term in _penalties(system):
        at_points = term.excess(u)
        np.maximum.at(above, term.dx.cell[:, 0], at_points.max(axis=1))
        np.maximum.at(below, term.dx.cell[:, 0], -at_points.min(axis=1))
        sizes.append(np.abs(at_points).ravel())
        places.append(term.dx.x.reshape(V.mesh.dim, -1).T)
    by_cell = np.where(above >= below, above, -below) * (limits.dx.by_cell(limits.inside) > 0)
    of_points = system.all_ranks.max(np.concatenate(sizes[1:]))
    largest = system.all_ranks.max(np.concatenate(sizes))
    [place, *_] = np.vstack(V.comm.allgather(np.vstack(places)[np.hstack(sizes) == largest][:1]))
    return Excess(largest, place, by_cell, of_points, limits.dx.means(limits.inside) > 0.5)


def first_gamma(system: System, alpha: float) -> float:
    """At which an even excess costs as much as an even misfit, and as a control that removes it."""
    V = system.V
    controls = system.controls
    limits = _limits(system)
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
    gradient = [form for term in _penalties(system) for form in term.gradient(solution.u)]
    r_z = -NUDGE * assemble(V, gradient)
    step = controls.step(model, z, alpha, (0 * r_z, r_z), rtol_factor=1e3)
    stiffer = controls.at(step.settings).F(z + controls.dx.values(V, step.dz), alpha)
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
    excess = max(system.all_ranks.max(np.abs(term.excess(u))) for term in _penalties(system))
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
    return feasibility.unavoidable_share(system, _penalties(system), solution.u, f) >= UNAVOIDABLE


def judged(
    estimate: CostEstimate,
    system: System,
    enriched: Callable[[], System],
    case: Case,
    solution: Iterate,
    history: History,
) -> CostEstimate:
    """The estimate with the next γ, or with the reason why the limits are not met."""
    all_ranks = system.all_ranks
    state = system.fields.state or StateData()
    can_refine = case.adapt.refine != "none"
    eta_h = estimate.eta_h
    u = estimate.answer.control.state if estimate.answer else solution.u
    excess = excess_of(system, state, u)
    values = system.V.values(u)
    # A state that is flat at its limit has no range but its excess, so its first one stands in.
    first = max((row["largest_excess"] for row in history), default=0)
    span = max(all_ranks.max(values) - all_ranks.min(values), MAX_EXCESS * first)
    allowed = MAX_EXCESS * span / 2 + 1e-12 * all_ranks.max(np.abs(values))

    raising = estimate.lack > SHARE * max(eta_h.tolerance, eta_h.total * can_refine) ** 2
    # Something has to give, if J is still short of its tolerance.
    is_idle = not (eta_h.is_too_large and can_refine) and not estimate.eta_alpha.is_too_large
    penalty = system.penalty(solution.u)
    softer = next((row for row in reversed(history) if row["gamma"] < state.gamma), None)
    is_yielding = _is_yielding(system, solution.u, softer)
    raising |= is_idle and (estimate.excess > 1 or not is_yielding)
    if is_idle and not raising and excess.largest > allowed:
        raising = excess.at_points > excess.largest / 2
        raising |= not can_refine and excess.at_points > allowed
        if not raising and can_refine:  # it is between the penalty's points
            by_cell = 1.0 * (np.abs(excess.by_cell) > allowed)
            eta_h = replace(eta_h, by_cell=np.sqrt(all_ranks.scaled(by_cell, eta_h.total**2)))
            eta_h = replace(eta_h, is_too_large=True)

    passed = f"u passes its limit by {excess.largest:.3g} at {point_text(excess.place)}"
    has_grown = softer is not None and penalty > RAISE / 2 * softer["penalty"]
    reason = feasibility.contradiction(system, state, solution.u)
    if not reason and has_grown and _seems_out_of_reach(estimate, system, solution):
        mesh = system.V.mesh
        if feasibility.is_reach_resolved(system, enriched(), _penalties(system), solution.u):
            remedy = "Widen the limits, or allow the control more."
            reason = f"no control meets the limits. At best, {passed}. {remedy}"
        elif can_refine and mesh.n_cells < CELLS_FOR_EVIDENCE:
            by_size = all_ranks.scaled(mesh.volumes, eta_h.total**2 or np.finfo(float).tiny)
            eta_h = replace(eta_h, by_cell=np.sqrt(by_size), is_too_large=True)
            raising = False
    dead_end = None
    if reason:
        dead_end = Stopped("infeasible", reason)
    elif not is_yielding and history and state.gamma >= STIFFEST * history[0]["gamma"]:
        known = "It is not known whether any control meets the limits."
        remedy = "Widen them, let the control act closer to them, or start on a finer mesh."
        text = f"{passed}, under the stiffest penalty that can be solved. {known} {remedy}"
        dead_end = Stopped("limits_not_met", text)
    details = estimate.details | {
        "gamma": state.gamma,
        "next_gamma": state.gamma * (RAISE if raising else 1),
        "penalty": penalty,
        "largest_excess": excess.largest,
    }
    return replace(estimate, eta_h=eta_h, details=details, needs_tuning=raising, dead_end=dead_end)
