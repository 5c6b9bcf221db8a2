"""The control that a run stores, by its nodal values, and the cost that this really achieves."""

from dataclasses import dataclass

from dolfinx import fem
import numpy as np

from adareg.problems.general.newton import Iterate
from adareg.problems.general.nonlinear.state import state_of
from adareg.problems.general.system import System
from adareg.settings.case import Case
from adareg.storage.layout import AT_LOWER, AT_UPPER, AT_ZERO, FREE, OUTSIDE
from pipeline_src.problem import EvaluatedControl, finite

LOSS = 0.1
"""The share of the tolerance on J that storing the control may cost before another way is tried."""


@dataclass(frozen=True)
class PenalisedControl(EvaluatedControl):
    """A stored control whose state may pass its limits."""

    penalty: float
    """The penalty on that excess, which is no part of J."""


def _achieved(system: System, alpha: float, u: fem.Function, nodal: np.ndarray) -> PenalisedControl:
    """`u` is any state that is close, with the right values on the boundary."""
    V = system.V
    controls = system.controls
    function = V.function(nodal)
    f = controls.stored_as(V, function)
    state = state_of(system, f, u, rtol_factor=100)
    misfit = finite(2 * system.misfit(state), "the cost") ** 0.5
    control_cost = controls.dx.integral(controls.cost(f, alpha))
    penalty = system.penalty(state)
    return PenalisedControl(function, state, misfit, controls.norm(f), control_cost, penalty)


def stored_control(system: System, case: Case, solution: Iterate) -> PenalisedControl:
    """The first way of storing the control that costs little, or else the cheapest."""
    good_enough = solution.cost * (1 + LOSS * (case.adapt.rtol_cost or 0))
    tried = []
    for nodal in system.controls.nodal_values(system.V, solution.z, solution.alpha_h):
        tried.append(_achieved(system, case.alpha, solution.u, nodal))
        if tried[-1].cost + tried[-1].penalty <= good_enough:
            break
    return min(tried, key=lambda evaluated: evaluated.cost + evaluated.penalty)


def active_sets(system: System, solution: Iterate) -> np.ndarray:
    """The piece of F that most of each cell is on."""
    controls = system.controls
    state = controls.state(*solution.at_points(system))
    kinds = np.array([OUTSIDE, FREE, AT_LOWER, AT_UPPER, AT_ZERO], dtype=np.int8)
    # Unequal weights settle ties alike on any number of ranks.
    shares = [controls.dx.by_cell(state == kind) * (1 + 1e-6 * i) for i, kind in enumerate(kinds)]
    return kinds[np.argmax(shares, axis=0)]


def held_share(system: System, solution: Iterate) -> float:
    """The share of the control's region in which it is at a bound, or at 0 by sparsity."""
    controls = system.controls
    state = controls.state(*solution.at_points(system))
    free, inside = (controls.dx.integral(is_so) for is_so in (state == FREE, state != OUTSIDE))
    return 1 - free / inside
