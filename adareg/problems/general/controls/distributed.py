"""A control that is free at every point of its region, in the cells or on the boundary:

F(z) = clip(sign(z) max(|z| − β, 0) / (α a), lower, upper)
"""

from collections.abc import Iterator

from dolfinx import fem
import numpy as np

from adareg.case.fields import ControlData
from adareg.problems.general.controls.space import ControlSpace, NewtonStep
from adareg.problems.general.equations import Equations
from adareg.problems.general.measures import Measures
from adareg.problems.general.solver import Pair
from adareg.quadrature import RegionNodes, Values, assemble, load, mass
from adareg.storage.layout import AT_LOWER, AT_UPPER, AT_ZERO, FREE, OUTSIDE
from pipeline_src.fem import Space

AT_A_BOUND = 1e-4
"""A control within this share of its largest value is at a bound, as far as a run can tell."""
VARIATION_RTOL = 1e-4
"""A variation only has to tell whether J is convex."""
SWEEPS = 12
"""The steps of Jacobi's method for the projection. More change J by less than they cost."""


def shrunk(z: np.ndarray, beta: Values) -> np.ndarray:
    """sign(z) max(|z| − β, 0)"""
    return np.asarray(z - np.clip(z, -beta, beta))


class Distributed(ControlSpace):
    """A control whose value at each point follows from z there."""

    has_alpha_h = True

    def __init__(self, data: ControlData, measures: Measures) -> None:
        super().__init__(data, measures)
        self.is_linear = not (data.lower or data.upper or data.sparsity)
        self.lower = self.within(data.lower, -np.inf)
        self.upper = self.within(data.upper, np.inf)

    def _unbounded(self, z: np.ndarray, alpha: Values) -> np.ndarray:
        return np.asarray(shrunk(z, self.beta) / (alpha * self.a))

    def feasible(self, f: np.ndarray) -> np.ndarray:
        return np.asarray(self.inside * np.clip(f, self.lower, self.upper))

    def F(self, z: np.ndarray, alpha: Values) -> np.ndarray:
        return self.feasible(self._unbounded(z, alpha))

    def state(self, z: np.ndarray, alpha: Values) -> np.ndarray:
        f = self._unbounded(z, alpha)
        noise = AT_A_BOUND * self.dx.entities.mesh.all_ranks.max(np.abs(self.feasible(f)))
        at_bounds = [f < self.lower + noise, f > self.upper - noise]
        pieces = [np.equal(self.inside, 0), *at_bounds, np.abs(z) < self.beta]
        return np.select(np.broadcast_arrays(*pieces), [OUTSIDE, AT_LOWER, AT_UPPER, AT_ZERO], FREE)

    def slope(self, z: np.ndarray, alpha: Values) -> np.ndarray:
        f = self._unbounded(z, alpha)
        is_free = (self.lower <= f) & (f <= self.upper) & (np.abs(z) >= self.beta)
        return np.asarray(is_free * (self.inside / (alpha * self.a)))

    def step(
        self,
        equations: Equations,
        z: np.ndarray,
        alpha: Values,
        residuals: Pair,
        rtol_factor: float,
    ) -> NewtonStep:
        matrices = equations.matrices
        blocks = equations.jacobian(self.coupling(equations.V, z, alpha))
        convects = bool(matrices.transpose)
        return NewtonStep(*matrices.solver.solve_balanced(blocks, residuals, rtol_factor, convects))

    def variation(self, equations: Equations, z: np.ndarray, alpha: Values, r: np.ndarray) -> Pair:
        V = equations.V
        solver = equations.matrices.solver
        with solver.tentatively():
            step = self.step(equations, z, alpha, (0 * r, r), VARIATION_RTOL / solver.rtol)
        return V.values(step.du), self.slope(z, alpha) * self.adjoint(V, step.dz)

    def varied(self, f: np.ndarray, change: np.ndarray) -> np.ndarray:
        return self.feasible(f + change)

    def nodal_values(self, V: Space, z: fem.Function, alpha_h: np.ndarray) -> Iterator[np.ndarray]:
        """F(z) at the nodes can misplace a switch by half a cell, so other ways follow."""
        data = self.data
        nodes = RegionNodes(V, self.dx, self.inside, data.where or data.boundary)
        beyond = shrunk(self.gain * z.x.array[nodes.node], nodes.values(data.sparsity, 0))
        lower = nodes.bound(data.lower, np.maximum, -np.inf)
        upper = nodes.bound(data.upper, np.minimum, np.inf)
        f = nodes.mean(beyond / (alpha_h[nodes.cell] * nodes.values(data.weight, 1)))
        yield (f := f.clip(lower, upper))
        F = self.F(self.adjoint(V, z), alpha_h[self.dx.cell])
        if V.degree == 1:
            yield self._averaged(V, F).clip(lower, upper)
        yield self._projected(V, F, f, lower, upper)

    def _averaged(self, V: Space, F: np.ndarray) -> np.ndarray:
        """The mean of F around each vertex. That keeps ∫ f, so the state hardly changes."""
        weights = assemble(V, [load(V, self.dx, self.inside * self.a)])
        return assemble(V, [load(V, self.dx, self.a * F)]) / np.where(weights > 0, weights, 1)

    def _projected(
        self, V: Space, F: np.ndarray, start: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> np.ndarray:
        """Towards the nodal values within the bounds that are closest to F in L², weighted by a."""
        # Jacobi's method converges if it divides by the sums of the rows' magnitudes.
        rows = assemble(V, [mass(V, self.dx, self.inside * self.a).row_magnitudes])
        # Nodes around which F is 0, as by sparsity, stay 0.
        acts = V.combined(self.dx.entities.nodes(V), self.dx.by_entity(np.abs(F))[:, None]) > 0
        f = start
        for _ in range(SWEEPS):
            miss = F - self.stored_as(V, V.function(f))
            residual = assemble(V, [load(V, self.dx, self.a * miss)])
            f = (f + np.divide(residual, rows, out=0 * f, where=acts)).clip(lower, upper)
        return f
