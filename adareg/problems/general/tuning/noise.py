"""α by Morozov's discrepancy principle: the state misses the data by as much as its noise σ.

Each iteration takes a Newton step for log(misfit) in log(α), while the mesh is refined.
"""

from dataclasses import dataclass, replace
import math

from dolfinx import fem
import numpy as np

from adareg.problems.general.estimate import CostEstimate
from adareg.problems.general.newton import Iterate
from adareg.problems.general.nonlinear.state import curable, state_of
from adareg.problems.general.system import System
from adareg.problems.general.terms.misfit import Misfit
from adareg.quadrature import assemble
from adareg.settings.case import Case
from adareg.settings.case_keys import LEAST_ALPHA, MOST_ALPHA
from pipeline_src.errors import Stopped
from pipeline_src.problem import History

LONGEST_STEP = math.log(30)
"""In log α. Newton's method for the bounds can start from a solution so far away."""
NUDGE = 1e-3
"""The relative change of α that the misfit's slope is taken from."""
CLOSE = math.log(1.5)
"""In log α: within this, J can be carried over to another α by its derivative."""
NEGLIGIBLE = 1e-2
"""The share of the tolerance on J that a further step in α may still change."""
FLAT = 1e-2
"""With a slope below this share of what the misfit is off by, α would have to change by e¹⁰⁰."""
FALLING = -0.1
"""The misfit grows with α, so a slope below this is made of rounding."""
MAX_CROSSINGS = 8
"""On one mesh. With its bracket, Newton's method passes σ only a few times, unless it is lost."""


def _fitted(system: System, u: fem.Function) -> Misfit:
    """The sensors' term, or else the target's, or else the walls'."""
    misfits = [term for term in system.terms if isinstance(term, Misfit)]
    return max(misfits, key=lambda term: term.misses(u) is not None)


def _root_mean_square(system: System, u: fem.Function) -> float:
    term = _fitted(system, u)
    return math.sqrt(2 * max(system.all_ranks.sum(term.cost(u)), 0) / term.total_weight)


def _slope(system: System, solution: Iterate, alpha: float) -> float:
    """d log(misfit) / d log(α), by a Newton step towards the optimum for a slightly larger α."""
    V = system.V
    model = system.about(solution.u, solution.settings)
    controls = model.controls
    z = controls.adjoint(V, solution.z)
    larger = alpha * (1 + NUDGE)
    r_u = assemble(V, [controls.load(V, controls.F(z, larger) - controls.F(z, alpha))])
    r_z = (
        model.adjoint_residual(solution.u, solution.z) if controls.is_linear else np.zeros_like(r_u)
    )
    du = controls.step(model, z, larger, (r_u, r_z), rtol_factor=1e3).du
    term = _fitted(system, solution.u)
    change = system.all_ranks.sum(sum(form.by_cell(du) for form in term.gradient(solution.u)))
    return change / (2 * system.all_ranks.sum(term.cost(solution.u)) or 1) / NUDGE


def _without_control(system: System, solution: Iterate) -> float:
    """The misfit as α grows without bound."""
    controls = system.controls
    f = controls.F(0 * controls.dx.weights, 1.0)
    try:
        return _root_mean_square(system, state_of(system, f, solution.u))
    except Stopped as stop:
        if not system.origin:
            raise
        curable(stop)
        return np.inf  # a nonlinear equation may have no state without a control


@dataclass(frozen=True)
class Discrepancy:
    """How far one iteration's misfit is from the noise, and the step in α that follows."""

    solution: Iterate
    misfit: float
    slope: float
    """d log(misfit) / d log(α)"""
    off: float
    """log(misfit / σ)"""
    step: float
    """In log α, to where the misfit would be σ on this mesh."""
    cost_change: float
    """What that step would change in J; NaN if it is too long to tell."""
    cost_slope: float
    """dJ / d log(α)"""

    def mesh_error(self, enriched: System, u: fem.Function) -> float:
        """The error of J that the mesh causes through α, from a better state u than this one.

        The mesh's error in the misfit moves the α that meets the noise. Where the misfit hardly
        depends on α, that changes J by more than the mesh does at a fixed α.
        """
        if not (abs(self.step) < CLOSE and self.slope > 0 and self.misfit > 0):
            return 0.0
        off = math.log(max(_root_mean_square(enriched, u) / self.misfit, 1e-300))
        return self.cost_slope * min(abs(off) / self.slope, CLOSE)


def discrepancy(system: System, case: Case, solution: Iterate) -> Discrepancy:
    """How far a solution's misfit is from the noise, and what would close the gap."""
    misfit = _root_mean_square(system, solution.u)
    slope = _slope(system, solution, case.alpha)
    off = math.log(max(misfit / (case.noise or 1), 1e-300))
    step = float(np.clip(-off / max(slope, 1e-300), -LONGEST_STEP, LONGEST_STEP))
    controls = system.controls.at(solution.settings)
    f = controls.F(controls.adjoint(system.V, solution.z), case.alpha)
    cost_slope = case.alpha * controls.dx.integral(controls.a * f * f) / 2
    change = cost_slope * math.expm1(step) if abs(step) < CLOSE else math.nan
    return Discrepancy(solution, misfit, slope, off, step, change, cost_slope)


def comparable(history: History, now: Discrepancy) -> History:
    """So that J is compared between meshes at the α of each, and its error includes that of α."""
    return [{**row, "J_h": row["J_h"] + row["cost_change"] - now.cost_change} for row in history]


def _within_bracket(
    proposed: float, alpha: float, sigma: float, history: History, cells: int
) -> float:
    """What this mesh has shown of the two sides keeps Newton's method from circling."""
    rows = [row for row in history if row["n_cells"] == cells]
    below = max((row["alpha_tried"] for row in rows if row["rms_misfit"] < sigma), default=0)
    above = min((row["alpha_tried"] for row in rows if row["rms_misfit"] > sigma), default=np.inf)
    if below < alpha < above and not below < proposed < above:
        return math.sqrt(alpha * (below if proposed < alpha else above))
    return proposed


def _is_lost_in_rounding(history: History, sigma: float, cells: int) -> bool:
    """True if the misfit no longer follows α as it must."""
    impossible = sum(row["rms_misfit"] == 0 or row["misfit_slope"] < FALLING for row in history)
    sides = [row["rms_misfit"] < sigma for row in history if row["n_cells"] == cells]
    crossings = np.count_nonzero(np.diff(sides))
    has_been_above = any(row["rms_misfit"] > sigma for row in history)
    return bool((impossible > 1 and has_been_above) or crossings > MAX_CROSSINGS)


def judged(
    estimate: CostEstimate, now: Discrepancy, system: System, case: Case, history: History
) -> CostEstimate:
    """The estimate with the next α, or with the reason why none meets the noise."""
    alpha = case.alpha
    sigma = case.noise or 0
    slope = now.slope
    off = now.off
    answer = estimate.answer
    if answer and math.isfinite(now.cost_change):
        answer = replace(answer, cost_error=answer.cost_error + abs(now.cost_change))
    tolerance = estimate.eta_h.tolerance**2
    is_met = abs(off) <= (case.adapt.rtol_cost or 0) and (
        abs(now.cost_change) <= NEGLIGIBLE * tolerance
        or (abs(now.step) < CLOSE and answer is not None and answer.cost_error <= tolerance)
    )

    is_flat = slope < FLAT * min(abs(off), 0.5)
    if off < 0:
        limit = _without_control(system, now.solution) if slope < -off else np.inf
        is_out_of_reach = limit < sigma
        reason = f"even with no control, the misfit is only {limit:.4g}"
    else:
        # Where α is far too large, the misfit is flat too, but gets steeper as α falls.
        last = history[-1] if history else {"misfit_slope": -np.inf, "alpha_tried": alpha}
        is_held = last["alpha_tried"] == alpha and len(history) > 1
        is_out_of_reach = is_flat and (slope <= last["misfit_slope"] or is_held)
        reason = f"at α = {alpha:.1e} the misfit has all but stopped falling, at {now.misfit:.4g}"
        limit = now.misfit
    following = alpha if is_met or is_out_of_reach else alpha * math.exp(now.step)
    following = _within_bracket(following, alpha, sigma, history, system.V.mesh.n_cells)
    is_out_of_reach |= not LEAST_ALPHA <= following <= MOST_ALPHA

    dead_end = None
    # A finer mesh could still close a gap that is no larger than its error.
    is_certain = estimate.eta_h.total**2 <= min(abs(off), 0.1) / 10 * now.solution.cost
    is_settled = (is_certain or not estimate.eta_h.is_too_large) and not estimate.needs_tuning
    if is_out_of_reach and is_settled:
        remedy = "Lower the noise." if off < 0 else "Raise the noise, or allow the control more."
        dead_end = Stopped(
            "noise_not_met",
            f"no α meets the noise: {reason}, which is {limit / sigma:.3g} times alpha.noise. "
            f"{remedy}",
        )
    elif not is_met and _is_lost_in_rounding(history, sigma, system.V.mesh.n_cells):
        dead_end = Stopped(
            "noise_not_met",
            f"no α can be found for the noise: a misfit of {sigma:.3g} is lost in rounding. "
            "Raise the noise.",
        )
    details = estimate.details | {
        "alpha_tried": alpha,
        "next_alpha": following,
        "rms_misfit": now.misfit,
        "misfit_slope": slope,
        "cost_change": now.cost_change,
    }
    estimate = replace(estimate, details=details, answer=answer)
    needs_tuning = estimate.needs_tuning or not is_met
    return replace(estimate, needs_tuning=needs_tuning, dead_end=estimate.dead_end or dead_end)
