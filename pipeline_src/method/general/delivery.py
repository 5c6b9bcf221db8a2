"""The control that a run stores, by its nodal values, and the cost that this really achieves."""

from collections.abc import Iterator

import numpy as np
from dolfinx import fem

from pipeline_src.fem.forms import assemble, load
from pipeline_src.fem.space import Space
from pipeline_src.inputs.fields import ControlData, Data
from pipeline_src.method.general.control import ControlLaw, shrunk
from pipeline_src.method.general.system import System
from pipeline_src.method.problem import Delivered, Solution, finite
from pipeline_src.settings.case import Case
from pipeline_src.storage.layout import AT_LOWER, AT_UPPER, AT_ZERO, FREE, OUTSIDE

LOSS = 0.1
"""Of the tolerance on J, what storing the control may cost before another way is tried."""
SWEEPS = 12
"""Of Jacobi's method for the projection. More change J by less than they cost."""
NUDGE = 1e-6
"""Data that jumps at a node is taken from just inside each of the cells or facets around it."""


class _ControlNodes:
    """The nodes of the closed control region, each as seen from every cell or facet around it."""

    def __init__(self, V: Space, law: ControlLaw, region: Data | None) -> None:
        entities = law.dx.entities
        x = entities.positions(V.degree)
        x = (x + NUDGE * (x.mean(axis=2, keepdims=True) - x)).reshape(len(x), -1)
        per_entity = entities.nodes(V).shape[1]
        labels = entities.labels.repeat(per_entity)
        inside = (law.dx.by_entity(law.inside) > 0).repeat(per_entity)
        if region:
            inside &= region(x, labels) > 0
        self._V = V
        self._x = x[:, inside]
        self._labels = labels[inside]
        self.node = entities.nodes(V).ravel()[inside]
        self.cell = entities.cell.repeat(per_entity)[inside]
        self._count = V.combined(self.node, 1.0)

    def values(self, data: Data | None, default: float) -> np.ndarray | float:
        return data(self._x, self._labels) if data else default

    def mean(self, values: np.ndarray) -> np.ndarray:
        """At each owned node; 0 outside the region."""
        return np.asarray(self._V.combined(self.node, values) / self._count.clip(1))

    def bound(self, data: Data | None, tightest: np.ufunc, default: float) -> np.ndarray:
        """At each owned node; 0 outside the region."""
        if data and data.function:
            values = data(self._V.nodes.T)
        else:
            values = self._V.combined(self.node, self.values(data, default), tightest, default)
        return np.where(self._count > 0, values, 0)


def _achieved(system: System, alpha: float, u: fem.Function, nodal: np.ndarray) -> Delivered:
    """`u` is any state that is close, with the right values on the boundary."""
    V = system.V
    law = system.law
    function = V.function(nodal)
    f = law.feasible(law.dx.values(V, function))
    state = V.plus(u, system.response(system.state_residual(u, f), slack=100))
    misfit = finite(2 * system.misfit(state), "the cost") ** 0.5
    return Delivered(function, state, misfit, law.norm(f), law.dx.integral(law.cost(f, alpha)))


def _averaged(system: System, F: np.ndarray) -> np.ndarray:
    """The mean of F around each vertex. That keeps ∫ f, so the state hardly changes."""
    V = system.V
    law = system.law
    weights = assemble(V, [load(V, law.dx, law.inside * law.a)])
    return np.asarray(assemble(V, [load(V, law.dx, law.a * F)]) / np.where(weights > 0, weights, 1))


def _projected(
    system: System, F: np.ndarray, start: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """Towards the nodal values within the bounds that are closest to F in L², weighted by a."""
    V = system.V
    law = system.law
    entities = law.dx.entities
    # Jacobi's method converges if it divides by the sums of the rows' magnitudes.
    rows = assemble(V, [system.coupling(law.inside * law.a).row_magnitudes])
    # Nodes around which F is 0, as by sparsity, stay 0.
    acts = V.combined(entities.nodes(V), law.dx.by_entity(np.abs(F))[:, None]) > 0
    f = start
    for _ in range(SWEEPS):
        miss = F - law.feasible(law.dx.values(V, V.function(f)))
        residual = assemble(V, [load(V, law.dx, law.a * miss)])
        f = (f + np.divide(residual, rows, out=0 * f, where=acts)).clip(lower, upper)
    return f


def deliver(
    system: System, case: Case, control: ControlData, solution: Solution, alpha_h: np.ndarray
) -> Delivered:
    """F(z) as a Lagrange function within the bounds, and 0 outside the closed control region.

    Its nodal values can misplace a switch between the bounds by half a cell. If that costs much,
    two other functions are tried, and the cheapest is taken.
    """
    V = system.V
    law = system.law
    nodes = _ControlNodes(V, law, control.where or control.boundary)
    z = shrunk(solution.z.x.array[nodes.node], nodes.values(control.sparsity, 0))
    lower = nodes.bound(control.lower, np.maximum, -np.inf)
    upper = nodes.bound(control.upper, np.minimum, np.inf)
    f = nodes.mean(z / (alpha_h[nodes.cell] * nodes.values(control.weight, 1))).clip(lower, upper)

    def candidates() -> Iterator[np.ndarray]:
        yield f
        F = law.F(law.dx.values(V, solution.z), alpha_h[law.dx.cell])
        if V.degree == 1:
            yield _averaged(system, F).clip(lower, upper)
        yield _projected(system, F, f, lower, upper)

    good_enough = solution.cost * (1 + LOSS * (case.adapt.rtol_cost or 0))
    tried = []
    for nodal in candidates():
        tried.append(_achieved(system, case.alpha, solution.u, nodal))
        if tried[-1].cost <= good_enough:
            break
    return min(tried, key=lambda delivered: delivered.cost)


def active_sets(system: System, solution: Solution, alpha_h: np.ndarray) -> np.ndarray:
    """For each cell, the piece of F that most of it is on."""
    law = system.law
    state = law.state(law.dx.values(system.V, solution.z), alpha_h[law.dx.cell])
    kinds = np.array([OUTSIDE, FREE, AT_LOWER, AT_UPPER, AT_ZERO], dtype=np.int8)
    # Unequal weights settle ties alike on any number of ranks.
    shares = [law.dx.by_cell(state == kind) * (1 + 1e-6 * i) for i, kind in enumerate(kinds)]
    return kinds[np.argmax(shares, axis=0)]
