"""A control of a few settings q with bounds, each with a profile φ: f = Σ qⱼ φⱼ.

The state is linear in q, with one response Uⱼ = L⁻¹φⱼ to each. So a step is a small quadratic
programme with the Hessian α ∫ a φᵢ φⱼ + Φ″(Uᵢ, Uⱼ).
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Self

from dolfinx import fem
import numpy as np

from adareg.case.fields import ControlData
from adareg.general.controls.space import ControlSpace, NewtonStep, Pair
from adareg.general.measures import Measures
from adareg.quadrature import Values, assemble, load
from adareg.quadrature.regions import RegionNodes
from adareg.storage.layout import AT_LOWER, AT_UPPER, FREE, OUTSIDE

if TYPE_CHECKING:
    from adareg.general.system import System

DEPENDENT = 1e-10
"""An eigenvalue of the profiles' correlations that is 0 but for rounding."""


def least_in_box(H: np.ndarray, g: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The x within these bounds that minimises ½ xᵀHx + gᵀx, as a problem of least squares."""
    from scipy.optimize import lsq_linear  # slow to import

    x = lower.copy()
    if not (free := lower < upper).any():
        return x
    g = g[free] + H[np.ix_(free, ~free)] @ x[~free]
    scale = np.sqrt(H.diagonal()[free])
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
        self._profiles = [self.inside * self.within(actuator.profile, 0.0) for actuator in given]
        self.inside = 1.0 * (sum(map(np.abs, self._profiles)) > 0)
        weighted = [self.a * phi for phi in self._profiles]
        self._gram = np.array(
            [[self.dx.integral(w * phi) for phi in self._profiles] for w in weighted]
        )
        self.responses: list[np.ndarray] = []
        """Each Uⱼ at the owned nodes, once a step has been taken."""

    def check(self) -> None:
        profiles = [actuator.profile for actuator in self.data.actuators.values()]
        where = "no part of `control.boundary` that has a flux" if self.data.boundary else "no cell"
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
        x = self.dx.x
        squares = [phi * phi for phi in self._profiles]
        integral = self.dx.integral
        return np.array([[integral(s * along) / integral(s) for along in x] for s in squares])

    @property
    def integrals(self) -> np.ndarray:
        """∫ qⱼ φⱼ for each actuator."""
        return np.asarray(self.q * [self.dx.integral(phi) for phi in self._profiles])

    def at(self, settings: np.ndarray | None) -> Self:
        controls = copy(self)
        controls.q = self.q if settings is None else settings
        return controls

    def feasible(self, f: np.ndarray) -> np.ndarray:
        """The settings are the control. Its nodal values only show it."""
        return np.asarray(sum(map(np.multiply, self.q, self._profiles), 0 * self.dx.weights))

    def F(self, z: np.ndarray, alpha: Values) -> np.ndarray:
        return self.feasible(z)

    def slope(self, z: np.ndarray, alpha: Values) -> np.ndarray:
        return np.zeros_like(z)

    def state(self, z: np.ndarray, alpha: Values) -> np.ndarray:
        """At each point, the state of the last actuator that covers it."""
        kinds = np.select([self.q == self.lower, self.q == self.upper], [AT_LOWER, AT_UPPER], FREE)
        state = np.full(z.shape, OUTSIDE)
        for kind, phi in zip(kinds, self._profiles, strict=True):
            state = np.where(phi != 0, kind, state)
        return state

    def step(
        self, system: "System", z: np.ndarray, alpha: Values, residuals: Pair, rtol_factor: float
    ) -> NewtonStep:
        V = system.V
        r_u, r_z = residuals

        def total(values: np.ndarray) -> np.ndarray:
            return np.sum(V.comm.allgather(values), axis=0)

        def curvature(u: np.ndarray) -> np.ndarray:
            return assemble(V, [form @ V.function(u) for form in system.hessian])

        loads = [] if self.responses else [load(V, self.dx, phi) for phi in self._profiles]
        states, report = system.responses(
            [r_u, *(assemble(V, [form]) for form in loads)], rtol_factor
        )
        shift, *responses = map(V.values, states)
        self.responses += responses  # they serve every copy on this mesh
        U = np.array(self.responses)

        regularisation = system.all_ranks.max(np.asarray(alpha)) * self._gram
        H = regularisation + total(U @ np.array(list(map(curvature, U))).T)
        r_q = regularisation @ self.q - [self.dx.integral(z * phi) for phi in self._profiles]
        gradient = r_q - total(U @ (r_z - curvature(shift)))
        dq = least_in_box(H, gradient, self.lower - self.q, self.upper - self.q)
        sides = [dq <= self.lower - self.q, dq >= self.upper - self.q]
        q = np.select(sides, [self.lower, self.upper], self.q + dq)

        du = shift + dq @ U
        [dz], of_adjoint = system.responses([r_z - curvature(du)], rtol_factor, transposed=True)
        of_settings = float((r_q + gradient + H @ dq) @ dq / 2)
        return NewtonStep(
            V.function(du), dz, replace(report + of_adjoint, solves=1), q, of_settings
        )

    def nodal_values(
        self, system: "System", z: fem.Function, alpha_h: np.ndarray
    ) -> Iterator[np.ndarray]:
        nodes = RegionNodes(system.V, self.dx, self.inside, self.data.boundary)
        profiles = [nodes.values(actuator.profile, 0) for actuator in self.data.actuators.values()]
        yield nodes.mean(sum(map(np.multiply, self.q, profiles), np.zeros(len(nodes.node))))
