"""When a run that is judged by J lowers α_h, when it refines, and when it stops."""

from dataclasses import dataclass, replace
from itertools import dropwhile, pairwise

import numpy as np

from adareg.problems.general.controls.space import HUGE
from adareg.problems.general.mesh_error import RESOLVED, MeshError
from adareg.problems.general.newton import LOST_COST
from adareg.problems.general.system import System
from adareg.settings.adapt import Adapt
from adareg.settings.case import DEFAULT_RTOL_CONTROL, Case
from pipeline_src.errors import Stopped
from pipeline_src.fem import Space
from pipeline_src.problem import History, Row

ALPHA_SHARE = 1.5
"""What α_h may add, over the mesh's part. That is overstated, so more would spoil the total."""
AT_A_SWITCH = 2
"""The same for a control that the mesh cannot resolve. A decade of α_h then halves its part, but
adds a half to the mesh's. Below this ratio, those five or so Newton steps gain under a fifth."""
SOLVER_ERROR = 1e-7
"""A relative error of the control that the linear solver leaves anyway."""
WORTH_LOWERING = 0.5
"""While the control is too far off, α_h falls if its part is over this share of the mesh's. Below
it, that part adds under an eighth to the total."""
GAP_SHARE = 0.1
"""The gap is small if it is within this share of the mesh's error, or of the tolerance."""
WITHOUT_HISTORY = 30
"""With no mesh to extrapolate from, the error must be below its tolerance by this factor."""
PENALTIES = 4
"""With a penalty P on the excess, J lacks 2P if P falls as 1/γ, and twice that if the state only
touches its limit, where P falls as 1/√γ."""
DISTINCT = 3
"""J can be told from 0 if it is over this multiple of its error."""
MORE_WORK = 4
"""For the default tolerance on the control, the mesh may be this multiple of what J needs."""
LITTLE_WORK = 30_000
"""It may also grow to this number of unknowns, which take about a second."""
MOST_TRIES = 25
"""The iterations spent on a control that seems to be 0. If it is only rounding, each may split the
same cell, and after some 40 that is too small for double precision."""
FLOOR_FACTOR = 10
FLOOR_RTOL = 1e-2
"""A J near 0 is held to FLOOR_FACTOR · min(rtol, FLOOR_RTOL)³ times the variance of d. Such a J is
itself the square of an error, so it needs a higher power than rtol: 1e-8 at the default of 1e-3."""
ABOVE_RELATIVE = 1.5
"""A tolerance over this multiple of rtol · J is that floor, and not the relative one."""
GOAL_SHARE = 3
"""α_h is lowered until the mesh's part of the control's error is this multiple of its own."""
PENALTY_FIRST = 5
"""While the penalty's error is the larger, the mesh waits until its own exceeds P over this."""
SWING = 1e12
MOST_SWINGS = 2
"""A run stops once this many refinements have each raised the gap from below J to SWING · J.
Lowering α_h takes over six iterations to undo each."""

NEAR_ZERO = "J is too close to 0 for a relative error, and within an absolute one."


@dataclass(frozen=True)
class ControlError:
    """The parts of the control's relative error in L²."""

    of_mesh: float
    """How far the correction moves the control, relative to the larger of the two."""
    by_cell: np.ndarray
    """The squares of that, in no particular units."""
    of_adjoint: float
    """The same for z_h, in the control region."""
    vanishes: bool
    """True if the optimal control seems to be 0, as when the correction takes most of z_h away."""
    of_alpha: float = 0.0
    """How much F(z_h) would change with α in place of α_h."""
    calibration: float = 1.0
    """The mesh's part by the global correction, over that by the local one."""

    @property
    def total(self) -> float:
        """The mesh's part and that of α_h, added as independent errors."""
        return float(np.hypot(self.of_mesh, self.of_alpha))

    @property
    def alpha_dominates(self) -> bool:
        """True if α_h causes enough of it to be worth lowering."""
        return self.of_alpha > max(ALPHA_SHARE * self.of_mesh, SOLVER_ERROR)

    def goal_for(self, gap: float) -> float:
        """The gap at which α_h adds a third of the mesh's part. It goes as the square of that."""
        return gap * (self.of_mesh / self.of_alpha / GOAL_SHARE) ** 2


def cost_tolerance(system: System, rtol: float, J: float, error: float) -> float:
    """rtol · J. A J that its error cannot tell from 0 is held to the variation of d instead."""
    if max(DISTINCT * error, 0) < J:
        return rtol * J
    zero = system.V.function(0.0)
    variance = system.misfit(system.V.function(system.best_level()))
    floor = FLOOR_FACTOR * min(rtol, FLOOR_RTOL) ** 3 * variance
    return max(rtol * J, floor + LOST_COST * 2 * system.misfit(zero))


def is_absolute(tolerance: float, adapt: Adapt, J: float) -> bool:
    """True if a `cost_tolerance` is the one for a J near 0."""
    return tolerance > ABOVE_RELATIVE * (adapt.rtol_cost or 0) * J


@dataclass(frozen=True)
class CostErrors:
    """The parts of the error of J, beside the tolerance on their sum."""

    gap: float
    mesh: MeshError
    penalty: float
    tolerance: float
    can_refine: bool

    @property
    def lack(self) -> float:
        """What J lacks, as a penalty only stands in for the limits."""
        return PENALTIES * self.penalty

    @property
    def excess(self) -> float:
        """The error over what the run may stop at."""
        if self.can_refine:
            error = self.gap + self.mesh.total * (1 if self.mesh.is_confirmed else WITHOUT_HISTORY)
        else:
            error = self.gap / GAP_SHARE
        error += self.lack
        return error / self.tolerance if self.tolerance else np.inf if error else 0.0

    @property
    def small_gap(self) -> float:
        """The gap below which lowering α_h gains nothing for J."""
        return GAP_SHARE * max(self.tolerance, self.mesh.total if self.can_refine else 0)


@dataclass(frozen=True)
class Verdict:
    """What to do next. The run stops if it is neither to lower α_h nor to refine."""

    goal: float
    """The gap to aim for."""
    lowering: bool = False
    refining: bool = False
    remark: str = ""


def short_of_cost(errors: CostErrors, control: ControlError | None, is_linear: bool) -> Verdict:
    """The verdict while J is not accurate enough: work on the larger part of its error."""
    gap = errors.gap
    goal = errors.small_gap
    refining = errors.can_refine and (errors.mesh.total >= gap or gap <= goal)
    if errors.lack > errors.mesh.total:  # a stiffer penalty comes first
        refining &= errors.mesh.total > max(errors.tolerance, errors.penalty / PENALTY_FIRST)
    # With bounds, a small α_h makes Newton's method slow, so that waits for the last mesh.
    is_last_mesh = replace(errors, gap=0).excess <= 1
    if control and control.alpha_dominates and (is_linear or is_last_mesh):
        goal = min(goal, control.goal_for(gap))
        refining &= is_linear
    return Verdict(goal, gap > goal, refining)


def is_unregularised(system: System, case: Case, tolerance: float) -> bool:
    """True if the bounds keep the term in α too small to matter for J, so α is as good as 0.

    Where such a control is between its bounds, J does not determine it. Lowering α_h for its sake
    would only end when Newton's method fails.
    """
    if case.adapt.rtol_control:
        return False
    controls = system.controls
    if case.alpha == 0 or not (controls.data.lower and controls.data.upper):
        return case.alpha == 0
    extremes = (controls.F(np.full(controls.dx.weights.shape, z), 1.0) for z in (HUGE, -HUGE))
    largest = controls.dx.integral(controls.a * np.maximum(*map(np.square, extremes)))
    return case.alpha / 2 * largest <= GAP_SHARE * tolerance


def without_alpha(errors: CostErrors, control: ControlError, dim: int, held: float) -> Verdict:
    """The verdict on an unregularised run whose J is accurate enough.

    `held` is the share of the control's region in which f is at a bound, or at 0 by sparsity.
    """
    remark = (
        f"J is within its tolerance, but with α at or near 0 it hardly determines the control. "
        f"f is held at a bound or at 0 in {held:.0%} of its region, and in L² it may be "
        f"{control.total:.0%} off the optimal one. A larger α makes it better determined, and "
        "adapt.rtol_control asks for a closer one."
    )
    is_rough = control.total > DEFAULT_RTOL_CONTROL[dim]
    refining = errors.can_refine and control.of_adjoint > RESOLVED
    return Verdict(errors.small_gap, refining=refining, remark=remark if is_rough else "")


def swinging(history: History) -> Stopped | None:
    """The end of a run whose gap never stays down, as no bound holds F₀(z_h) back."""
    gaps = [row["eta_alpha"] ** 2 / (abs(row["J"]) or np.inf) for row in history]
    if sum(before < 1 and after > SWING for before, after in pairwise(gaps)) < MOST_SWINGS:
        return None
    return Stopped(
        "stalled",
        "after each refinement the gap is far above J again, as α is too small for a control that "
        "is not bounded on both sides. Use a larger α, or give it a `lower` and an `upper`.",
    )


def _is_short_of_cost(row: Row) -> bool:
    return bool(row["eta_h"] ** 2 + row["eta_alpha"] ** 2 > row["tol_h"] ** 2)


def with_cost_met(
    errors: CostErrors, control: ControlError, adapt: Adapt, V: Space, history: History
) -> Verdict:
    """The verdict once J is accurate enough. It may hardly depend on a control that is wrong."""

    def verdict(lowering: bool, refining: bool = False, remark: str = "") -> Verdict:
        goal = control.goal_for(errors.gap) if lowering else errors.small_gap
        return Verdict(goal, lowering, refining, remark)

    dim = V.mesh.dim
    unknowns = 2 * V.size
    tolerance = adapt.rtol_control or DEFAULT_RTOL_CONTROL[dim]
    is_resolved = control.of_adjoint <= RESOLVED  # a coarse mesh may not see a resonance at all
    if not errors.can_refine or (control.total <= tolerance and is_resolved):
        return verdict(control.alpha_dominates)
    if not adapt.rtol_control:
        since = [row["n_dofs"] for row in dropwhile(_is_short_of_cost, history)] + [unknowns]
        affordable = max(MORE_WORK * since[0], LITTLE_WORK)
        needed = unknowns * max(control.of_mesh / tolerance, 1) ** dim  # if it falls as h does
        if needed > affordable and is_resolved:
            remark = (
                f"J is within its tolerance, but the control is {control.total:.0%} off the "
                "optimal one. This numerical error would take a far finer mesh, which "
                "adapt.rtol_control asks for."
            )
            return verdict(control.of_alpha > AT_A_SWITCH * control.of_mesh, remark=remark)
        if control.vanishes and (sum(since) > affordable or len(since) > MOST_TRIES):
            remark = "J is within its tolerance. The control cannot be told from 0."
            return verdict(lowering=False, remark=remark)
    refining = control.of_mesh >= control.of_alpha or not is_resolved
    return verdict(lowering=control.of_alpha > WORTH_LOWERING * control.of_mesh, refining=refining)
