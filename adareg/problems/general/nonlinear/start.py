"""Where a nonlinear solve starts. The levels of u that are tried come from the case's own data."""

from collections.abc import Iterator
from dataclasses import dataclass

from dolfinx import fem
import numpy as np

from adareg.problems.general.nonlinear.state import curable, state_of
from adareg.problems.general.system import System
from pipeline_src.errors import Stopped

DOUBLINGS = 100
"""The search for a balance goes up to 1e30 times its first step."""
FIRST_STEP = 1 / 8
"""Of the target's level, or of `LEAST_LEVEL` if that is 0."""
LEAST_LEVEL = 1e-12
BISECTIONS = 6
"""They find the balance to 2%, from where Newton's method converges."""
SINGULAR = 1e-13
"""As `GeneralSolver.stiffness_ratio` measures it."""
ROUGH = 1e4
"""The factor on the tolerance of the first state."""
FREE = (
    "the equation does not determine u near the start. Add a `value` or a `transfer` to part of "
    "the boundary, or a `reaction`, or give another `equation.start`."
)


@dataclass(frozen=True)
class FirstState:
    """A u at which the equation can be linearised."""

    u: fem.Function
    f: np.ndarray | None
    """The control that gives it, if it is a state."""


def _with_walls(system: System, values: np.ndarray | float) -> fem.Function:
    return system.measures.conditions.interpolated(system.V, system.V.function(values), True)


def _balance(system: System, f: np.ndarray, level: float) -> float | None:
    """The level at which an even u would come to rest, if it started from this one.

    There the sources and the losses are equal, and a higher u loses more. So of the two roots of
    u⁴ it is the physical one.
    """

    def gain(level: float) -> float:
        with np.errstate(all="ignore"):
            residual = system.state_residual(system.V.function(level), f)
            return float(np.sign(system.all_ranks.sum(residual)))

    try:
        sign = gain(level)
        near = far = level
        for doubling in range(DOUBLINGS):
            near, far = far, level + sign * FIRST_STEP * (abs(level) or LEAST_LEVEL) * 2**doubling
            if not sign or gain(far) != sign:
                break
        else:
            return None
        for _ in range(BISECTIONS):
            middle = (near + far) / 2
            near, far = (middle, far) if gain(middle) == sign else (near, middle)
    except Stopped as stop:
        curable(stop)
        return None
    return far


def _candidates(system: System, f: np.ndarray) -> Iterator[fem.Function]:
    """`equation.start`, or else the level of the walls or of the balance, then the target's."""
    V = system.V
    cells = system.measures.cells
    if given := system.fields.equation.get("start"):
        values = given.on_each(cells.positions(V.degree, inset=1e-9), cells.labels)
        nodes = cells.nodes(V)
        yield _with_walls(system, V.combined(nodes, values) / V.combined(nodes, 1.0))
        return
    conditions = system.measures.conditions
    wanted = system.best_level()
    if size := conditions.ds.integral(conditions.has_value):
        given_values = conditions.ds.integral(conditions.has_value * conditions.sample("value"))
        yield _with_walls(system, given_values / size)
    else:
        levels = (_balance(system, f, level) for level in dict.fromkeys([wanted, abs(wanted), 0.0]))
        if (level := next((level for level in levels if level is not None), None)) is not None:
            yield _with_walls(system, level)
    yield _with_walls(system, wanted)
    if wanted < 0:  # a formula may hold for positive values only
        yield _with_walls(system, -wanted)


def _regular(system: System, u: fem.Function) -> System:
    """The system linearised at u. Stops if that cannot be solved."""
    model = system.linearised(u)
    solver = model.matrices.solver
    load = np.ones(system.V.n_owned)
    try:
        with solver.tentatively():
            response = model.response(load, ROUGH)
    except Stopped:
        raise Stopped("no_state", FREE) from None
    if not solver.stiffness_ratio(model.matrices.L, response, load) > SINGULAR:
        raise Stopped("no_state", FREE)
    return model


def first_state(system: System) -> FirstState:
    """The state of the cheapest control, or else a u near which another control may have one."""
    controls = system.controls
    f = controls.F(np.zeros(controls.dx.weights.shape), 1.0)
    causes = []
    linearisable = []
    for u in _candidates(system, f):
        try:
            model = _regular(system, u)
            linearisable.append(u)
            state = state_of(model, f, u, ROUGH)
            if system.all_ranks.any(system.V.values(state) != system.V.values(u)):
                _regular(system, state)
            return FirstState(state, f)
        except Stopped as stop:
            causes.append(curable(stop))
    if not linearisable:
        raise causes[0]
    return FirstState(linearisable[-1], None)
