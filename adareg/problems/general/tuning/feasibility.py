"""Evidence that no control can meet the limits on the state."""

from dolfinx import fem
import numpy as np

from adareg.case.fields import StateData
from adareg.geometry.arrays import point_text
from adareg.problems.general.controls.actuators import Actuators, least_in_box
from adareg.problems.general.controls.distributed import Distributed
from adareg.problems.general.controls.space import HUGE
from adareg.problems.general.solver import Pair
from adareg.problems.general.system import System
from adareg.problems.general.terms.limits import Penalty
from adareg.quadrature import assemble

INSIDE = 1e-9
"""Limits are taken this share of a cell inside it, which gives each side of a jump its own."""
CONFLICT = 1e-7
"""A smaller conflict, relative to u, may come from taking a steep limit `INSIDE` a cell."""
BISECTIONS = 35
"""They bring two points of a cell closer than `INSIDE`."""
NO_EFFECT = 1e-9
"""A sensitivity whose parts cancel to this share is 0. One that is merely weak still counts."""
MAX_STEPS = 50
"""Newton's method for the settings with the least violation ends in a few, if it ends at all."""
AGREEMENT = 0.2
"""The share by which two spaces may differ on what the control does, if both resolve it."""


def _largest(system: System, u: fem.Function, sizes: np.ndarray, x: np.ndarray) -> str:
    """The largest conflict among points (dim, n) and its place, if it is more than rounding."""
    size = system.all_ranks.max(sizes)
    if not size > CONFLICT * system.all_ranks.max(np.abs(system.V.values(u))):
        return ""
    places = np.hstack(system.V.comm.allgather(x[:, sizes == size][:, :1]))
    return f"{size:.3g} at {point_text(places[:, 0].round(7))}"


def _limits_at(state: StateData, x: np.ndarray, labels: np.ndarray) -> Pair:
    """The lower and upper limits at points (dim, cell, point) of cells with these labels."""
    holds = state.where.on_each(x, labels) > 0 if state.where else np.ones(x.shape[1:], dtype=bool)
    lower = np.where(holds, state.lower.on_each(x, labels) if state.lower else -np.inf, -np.inf)
    upper = np.where(holds, state.upper.on_each(x, labels) if state.upper else np.inf, np.inf)
    return lower, upper


def _conflict_on_boundary(system: System, state: StateData, u: fem.Function) -> str:
    """Where a value that the boundary gives to u passes a limit."""
    conditions = system.measures.conditions
    facets = conditions.facets
    x = facets.positions(system.V.degree, inset=INSIDE)
    given = conditions.given_values(x)
    centres = system.V.mesh.corners_of(facets.cell).mean(axis=1).T[:, :, None]
    x = x + INSIDE * (centres - x)
    lower, upper = _limits_at(state, x, facets.cell_data.labels(facets.cell))
    is_certain = conditions.is_fixed & ~conditions.is_mixed
    sizes = np.maximum(given - upper, lower - given)[is_certain]
    return _largest(system, u, sizes.ravel(), x[:, is_certain].reshape(len(x), -1))


def _conflict_at_jump(system: System, state: StateData, u: fem.Function) -> str:
    """Where the lower limit on one side is above the upper on the other, as u has no jumps."""
    if not (state.lower and state.upper):
        return ""
    V = system.V
    cells = system.measures.cells
    x = cells.positions(V.degree, inset=INSIDE)
    lower, upper = _limits_at(state, x, cells.labels)
    between_cells = V.combined(cells.nodes(V), lower, np.maximum, -np.inf)
    between_cells -= V.combined(cells.nodes(V), upper, np.minimum, np.inf)

    # Within a cell, bisection closes in on a jump, and loses a conflict that is only a slope.
    chosen = np.flatnonzero(lower.max(axis=1) > upper.min(axis=1))
    high = x[:, chosen, lower[chosen].argmax(axis=1)]
    low = x[:, chosen, upper[chosen].argmin(axis=1)]
    if not len(chosen):
        return _largest(system, u, between_cells, V.nodes.T)
    for _ in range(BISECTIONS):
        middle = (high + low) / 2
        points = np.stack([high, middle, low], axis=2)
        lower, upper = _limits_at(state, points, cells.labels[chosen])
        first, second = lower[:, 0] - upper[:, 1], lower[:, 1] - upper[:, 2]
        high, low = np.where(first > second, high, middle), np.where(first > second, middle, low)
        within = np.maximum(first, second)
    return _largest(system, u, np.r_[between_cells, within], np.hstack([V.nodes.T, high]))


def contradiction(system: System, state: StateData, u: fem.Function) -> str:
    """Why the data alone rule the limits out, if they do."""
    if wall := _conflict_on_boundary(system, state, u):
        return (
            f"the boundary's own values pass a limit by {wall}. "
            "Keep `state.where` clear of that boundary, or change its `value`."
        )
    if jump := _conflict_at_jump(system, state, u):
        return (
            f"the limits ask u to jump by {jump}, and no control can do that. "
            "Let them overlap there."
        )
    return ""


def _share_by_duality(
    system: System, controls: Distributed, penalties: list[Penalty], u: fem.Function, f: np.ndarray
) -> float:
    """With e the excess and Lᵀp = γe, any control f′ has γ (e, e′) ≥ 2P + (p, f′ − f)."""
    gradient = assemble(system.V, [form for term in penalties for form in term.gradient(u)])
    adjoints, _ = system.responses([gradient, np.abs(gradient)], transposed=True)
    p, uncancelled = (controls.inside * controls.adjoint(system.V, v) for v in adjoints)
    has_effect = np.abs(p) > NO_EFFECT * system.all_ranks.max(np.abs(uncancelled))
    to_bound = np.where(p > 0, controls.lower - f, controls.upper - f)
    if system.all_ranks.any(np.isinf(to_bound) & (p != 0) & has_effect):
        return 0.0
    gain = controls.dx.integral(p * np.where(np.isinf(to_bound), 0, to_bound))
    return max(1 + gain / (2 * system.penalty(u)), 0) ** 2


def _share_by_search(
    system: System, controls: Actuators, penalties: list[Penalty], u: fem.Function
) -> float:
    """The violation is convex and piecewise quadratic in the settings, as Newton's method needs."""
    V = system.V
    total = system.all_ranks.added

    def at_points(v: fem.Function) -> np.ndarray:
        return np.concatenate([term.dx.values(V, v).ravel() for term in penalties])

    w = np.concatenate([term.dx.weights.ravel() for term in penalties])
    lower, upper = np.hstack([term.limits for term in penalties])
    start = at_points(u)
    U = np.array([at_points(V.function(response)) for response in controls.responses_in(system)])

    def excess(change: np.ndarray) -> np.ndarray:
        values = start + change @ U
        return values - values.clip(lower, upper)

    def violation(change: np.ndarray) -> float:
        return float(total(w @ excess(change) ** 2))

    change = np.zeros(len(U))
    first = least = violation(change)
    for _ in range(MAX_STEPS):
        e = excess(change)
        H = total(U * (w * (e != 0)) @ U.T) + np.finfo(float).tiny * np.eye(len(U))
        q = controls.q + change
        step = least_in_box(H, total(U @ (w * e)), controls.lower - q, controls.upper - q)
        change = min((change + step / 2**halvings for halvings in range(40)), key=violation)
        before, least = least, violation(change)
        if least >= before * (1 - 1e-9):
            return least / first
    return 0.0


def unavoidable_share(
    system: System, penalties: list[Penalty], u: fem.Function, f: np.ndarray
) -> float:
    """A lower bound on the least ∫ e² that any control reaches on this mesh, over that of f.

    `u` is any state that is close to that of f, which is given at the control's points.
    """
    u = system.state_of(f, u)
    if not system.penalty(u):
        return 0.0
    if isinstance(system.controls, Actuators):
        return _share_by_search(system, system.controls, penalties, u)
    assert isinstance(system.controls, Distributed)
    return _share_by_duality(system, system.controls, penalties, u, f)


def _largest_control(system: System) -> float:
    """The largest |f| that the bounds allow, which is huge if one is missing."""
    controls = system.controls
    if isinstance(controls, Actuators):
        controls = controls.at(np.maximum(-controls.lower, controls.upper).clip(max=HUGE))
    z = np.full(controls.dx.weights.shape, HUGE)
    return system.all_ranks.max(np.abs([controls.F(z, 1.0), controls.F(-z, 1.0)]))


def is_reach_resolved(
    system: System, enriched: System, penalties: list[Penalty], u: fem.Function
) -> bool:
    """True if the enriched space agrees on what a uniform control does where u passes a limit.

    A coarse mesh can get even the sign of a weak effect wrong, and while the control rests at a
    bound, no estimator of J sees that. A bounded control need only be too weak in both spaces.
    """
    states = [(each.V, each.uniform_response()) for each in (system, enriched)]
    squares = np.zeros(3)
    for term in penalties:
        e = term.excess(u)
        coarse, fine = (term.dx.values(V, state) * (e != 0) for V, state in states)
        squares += [system.all_ranks.sum(term.dx.weights * v**2) for v in (coarse - fine, fine, e)]
    doubt, effect, excess = np.sqrt(squares)
    return bool(doubt <= AGREEMENT * max(effect, excess / (_largest_control(system) or 1)))
