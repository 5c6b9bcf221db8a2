"""A control of a few settings q with bounds, each with a profile φ: f = Σ qⱼ φⱼ.

The state is linear in q, with one response Uⱼ = L⁻¹φⱼ to each. So a step is a small quadratic
programme with the Hessian α ∫ a φᵢ φⱼ + Φ″(Uᵢ, Uⱼ).
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Self

from dolfinx import fem
import numpy as np

from adareg.case.fields import ControlData, Data
from adareg.problems.general.controls.space import ControlSpace, NewtonStep
from adareg.problems.general.equations import Equations
from adareg.problems.general.measures import Measures
from adareg.problems.general.solver import Pair
from adareg.quadrature import RegionNodes, Values, assemble
from adareg.quadrature.sampling import POINTS_PER_BATCH, Samples
from adareg.storage.layout import AT_LOWER, AT_UPPER, FREE, OUTSIDE
from pipeline_src.fem import Space

DEPENDENT = 1e-10
"""An eigenvalue of the profiles' correlations that is 0 but for rounding."""
CONVEX_MODELS = 30
"""Each at least halves the error if bounds hold the concave directions, and else doubles a step."""
WEAKLY_HELD = 1e-6
"""A bound that holds a setting by a smaller share of ∫ |z| φ does not hold it."""


def least_in_box(H: np.ndarray, g: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The x within these bounds that minimises ½ xᵀHx + gᵀx, as a problem of least squares."""
    from scipy.optimize import lsq_linear  # slow to import

    x = lower.copy()
    if not (free := lower < upper).any():
        return x
    g = g[free] + H[np.ix_(free, ~free)] @ x[~free]
    scale = np.sqrt(H.diagonal()[free])
    scale[scale == 0] = scale.max() or 1  # without α, a setting may have no effect at all
    squares, axes = np.linalg.eigh(H[np.ix_(free, free)] / np.outer(scale, scale))
    roots = np.sqrt(squares.clip(np.finfo(float).eps))
    # SciPy's tolerance is absolute, so the gradient is brought to a size of 1.
    scale /= (size := np.abs(g / scale).max() or 1)
    bounds = lower[free] * scale, upper[free] * scale
    b = -(axes.T @ (g / scale / size**2)) / roots
    found = lsq_linear(roots[:, None] * axes.T, b, bounds, "bvls", tol=1e-14, max_iter=20 * len(g))
    sides = [found.active_mask < 0, found.active_mask > 0]
    x[free] = np.select(sides, [lower[free], upper[free]], found.x / scale)
    return x


def locally_least_in_box(
    H: np.ndarray, g: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """The same for an H that may be indefinite, by convex models that lie above the function."""
    scale = np.sqrt(np.abs(H.diagonal()))
    scale[scale == 0] = 1
    values, axes = np.linalg.eigh(H / np.outer(scale, scale))
    added = (axes * values.clip(max=0)) @ axes.T * np.outer(scale, scale) * -2
    x = np.zeros_like(g)
    for _ in range(CONVEX_MODELS if values[0] < 0 else 1):
        x = least_in_box(H + added, g - added @ x, lower, upper)
    return x


def _curvature(equations: Equations, u: np.ndarray) -> np.ndarray:
    V = equations.V
    return assemble(V, [form @ V.function(u) for form in equations.curvature])


class Actuators(ControlSpace):
    """F is that of the present settings, whatever z is. Only a step changes them."""

    is_linear = True
    has_alpha_h = False

    def __init__(self, data: ControlData, measures: Measures) -> None:
        super().__init__(data, measures)
        given = data.actuators.values()
        self.lower = np.array([actuator.lower for actuator in given])
        self.upper = np.array([actuator.upper for actuator in given])
        self.q = np.clip(0, self.lower, self.upper)
        self._profiles = [self._within_region(actuator.profile) for actuator in given]
        self.inside = np.zeros(self.dx.weights.shape)
        for pieces, phi in self._profiles:
            self.inside[pieces] = np.maximum(self.inside[pieces], phi != 0)
        self._all_ranks = self.dx.entities.mesh.all_ranks
        self._gram = self._products(self.a * self.dx.weights)
        self._f = self._combined(self.q)
        self.responses: list[np.ndarray] = []
        """Each Uⱼ at the owned nodes, once a step has been taken."""

    def _within_region(self, profile: Data) -> Samples:
        pieces, phi = self.dx.local_sample(profile)
        if self.data.boundary:
            phi = np.where(np.broadcast_to(self.inside, self.dx.weights.shape)[pieces], phi, 0)
        return Samples(pieces, phi)

    def _products(self, weights: np.ndarray) -> np.ndarray:
        """Σ weights · φᵢ φⱼ, from a batch of pieces at a time and the profiles that reach it."""
        products = np.zeros((len(self._profiles),) * 2)
        batch_size = max(POINTS_PER_BATCH // 4 // weights.shape[1], 1)
        starts = np.arange(0, len(weights) + batch_size, batch_size)
        places = np.array([np.searchsorted(pieces, starts) for pieces, _ in self._profiles])
        for start, first, last in zip(starts, places.T, places.T[1:], strict=False):
            w = weights[start : start + batch_size]
            reaching = np.flatnonzero(last > first)
            block = np.zeros((len(reaching), *w.shape))
            for row, j in zip(block, reaching, strict=True):
                pieces, phi = self._profiles[j]
                row[pieces[first[j] : last[j]] - start] = phi[first[j] : last[j]]
            rooted = (block * np.sqrt(w)).reshape(len(reaching), w.size)
            products[np.ix_(reaching, reaching)] += rooted @ rooted.T
        return self._all_ranks.added(products)

    def _combined(self, q: np.ndarray) -> np.ndarray:
        """Σ qⱼ φⱼ"""
        f = np.zeros(self.dx.weights.shape)
        for setting, (pieces, phi) in zip(q, self._profiles, strict=True):
            f[pieces] += setting * phi
        return f

    def _tested(self, g: Values, power: int = 1) -> np.ndarray:
        """∫ g φⱼ, or that with a power of φⱼ, for each actuator."""
        weighted = g * self.dx.weights
        own = [np.vdot(weighted[pieces], phi**power) for pieces, phi in self._profiles]
        return self._all_ranks.added(np.array(own))

    def check(self) -> None:
        profiles = [actuator.profile for actuator in self.data.actuators.values()]
        where = "no part of the wall that the control acts on" if self.data.boundary else "no cell"
        for profile, square in zip(profiles, self._gram.diagonal(), strict=True):
            if not square:
                raise profile.error(f"covers {where}. Correct it, or check the mesh's units.")
        sizes = np.sqrt(self._gram.diagonal())
        squares, combinations = np.linalg.eigh(self._gram / np.outer(sizes, sizes))
        if squares[0] < DEPENDENT:
            *others, last = np.flatnonzero(np.abs(combinations[:, 0]) > DEPENDENT**0.5)
            names = " and ".join(f"`{list(self.data.actuators)[other]}`" for other in others)
            raise profiles[last].error(
                f"does nothing that {names} cannot do, so the settings are not unique. Remove one."
            )

    @property
    def centres(self) -> np.ndarray:
        """(actuator, dim)"""
        moments = [self._tested(along, power=2) for along in self.dx.x]
        return np.transpose(moments / self._tested(1.0, power=2))

    @property
    def integrals(self) -> np.ndarray:
        """∫ qⱼ φⱼ for each actuator."""
        return np.asarray(self.q * self._tested(1.0))

    def at(self, settings: np.ndarray | None) -> Self:
        controls = copy(self)
        if settings is not None and not np.array_equal(settings, self.q):
            controls.q = settings
            controls._f = self._combined(settings)
        return controls

    def for_another_operator(self) -> Self:
        controls = copy(self)
        controls.responses = []
        return controls

    def feasible(self, f: np.ndarray) -> np.ndarray:
        """The settings are the control. Its nodal values only show it."""
        return self._f

    def F(self, z: np.ndarray, alpha: Values) -> np.ndarray:
        return self.feasible(z)

    def slope(self, z: np.ndarray, alpha: Values) -> np.ndarray:
        return np.zeros_like(z)

    def state(self, z: np.ndarray, alpha: Values) -> np.ndarray:
        """At each point, the state of the last actuator that covers it."""
        kinds = np.select([self.q == self.lower, self.q == self.upper], [AT_LOWER, AT_UPPER], FREE)
        state = np.full(z.shape, OUTSIDE, dtype=np.int8)
        for kind, (pieces, phi) in zip(kinds, self._profiles, strict=True):
            state[pieces] = np.where(phi != 0, kind, state[pieces])
        return state

    def _loads(self, V: Space) -> list[np.ndarray]:
        """Those of the profiles whose responses are not known yet."""
        unsolved = [] if self.responses else self._profiles
        return [assemble(V, [self.load(V, self.dx.spread(phi))]) for phi in unsolved]

    def responses_in(self, equations: Equations) -> np.ndarray:
        """U as (actuator, owned node)."""
        if loads := self._loads(equations.V):
            self.responses += map(equations.V.values, equations.responses(loads)[0])
        return np.array(self.responses)

    def _hessian(self, equations: Equations, regularisation: np.ndarray) -> np.ndarray:
        U = self.responses_in(equations)
        bent = np.array([_curvature(equations, response) for response in U])
        return np.asarray(regularisation + equations.all_ranks.added(U @ bent.T))

    def variation(self, equations: Equations, z: np.ndarray, alpha: Values, r: np.ndarray) -> Pair:
        regularisation = equations.all_ranks.max(np.asarray(alpha)) * self._gram
        force = np.abs(regularisation @ self.q - self._tested(z))
        is_weak = force <= WEAKLY_HELD * np.abs(self._tested(np.abs(z)))
        is_free = ((self.lower < self.q) & (self.q < self.upper)) | is_weak
        room = np.where(is_free & (self.lower < self.upper), np.inf, 0)
        U = self.responses_in(equations)
        H = self._hessian(equations, regularisation)
        dq = least_in_box(H, -equations.all_ranks.added(U @ r), -room, room)
        return dq @ U, dq

    def varied(self, f: np.ndarray, change: np.ndarray) -> np.ndarray:
        return self._combined(np.clip(self.q + change, self.lower, self.upper))

    def step(
        self,
        equations: Equations,
        z: np.ndarray,
        alpha: Values,
        residuals: Pair,
        rtol_factor: float,
    ) -> NewtonStep:
        V = equations.V
        r_u, r_z = residuals
        total = equations.all_ranks.added
        curvature = partial(_curvature, equations)
        states, report = equations.responses([r_u, *self._loads(V)], rtol_factor)
        shift, *responses = map(V.values, states)
        self.responses += responses  # they serve every copy with this L
        U = np.array(self.responses)

        regularisation = equations.all_ranks.max(np.asarray(alpha)) * self._gram
        H = self._hessian(equations, regularisation)
        r_q = regularisation @ self.q - self._tested(z)
        gradient = r_q - total(U @ (r_z - curvature(shift)))
        least = locally_least_in_box if equations.concave else least_in_box
        dq = least(H, gradient, self.lower - self.q, self.upper - self.q)
        sides = [dq <= self.lower - self.q, dq >= self.upper - self.q]
        q = np.select(sides, [self.lower, self.upper], self.q + dq)

        du = shift + dq @ U
        [dz], of_adjoint = equations.responses([r_z - curvature(du)], rtol_factor, transposed=True)
        of_settings = float((r_q + gradient + H @ dq) @ dq / 2)
        report = replace(report + of_adjoint, solves=1)
        return NewtonStep(V.function(du), dz, report, q, of_settings)

    def nodal_values(self, V: Space, z: fem.Function, alpha_h: np.ndarray) -> Iterator[np.ndarray]:
        nodes = RegionNodes(V, self.dx, self.inside, self.data.boundary)
        profiles = (nodes.values(actuator.profile, 0) for actuator in self.data.actuators.values())
        yield nodes.mean(sum(map(np.multiply, self.q, profiles), np.zeros(len(nodes.node))))
