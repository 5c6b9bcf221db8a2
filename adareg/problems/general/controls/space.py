"""What every kind of control has: a rule with positive weights, and F(z) at its points.

F minimises the integral of p(f) = ½ α a f² + β|f| − z f, and is 0 outside the control region.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

from dolfinx import fem
import numpy as np

from adareg.case.fields import ControlData, Data
from adareg.problems.general.equations import Equations
from adareg.problems.general.measures import Measures
from adareg.problems.general.solver import Pair
from adareg.quadrature import BilinearForm, LinearForm, Values, load, mass
from pipeline_src.fem import Space
from pipeline_src.linear.krylov import Report

HUGE = 1e100
"""Stands for infinity where that would be multiplied by 0."""


@dataclass(frozen=True)
class NewtonStep:
    """The increments of one step of Newton's method."""

    du: fem.Function
    dz: fem.Function
    report: Report
    settings: np.ndarray | None = None
    """After the step, for a control that has some."""
    of_settings: float = 0.0
    """What their change adds to that of J."""


class ControlSpace(ABC):
    """The admissible controls. `dx` is their rule, in the cells or on the boundary."""

    is_linear: bool
    """True if one step solves the optimality system, if Φ is quadratic."""
    has_alpha_h: bool
    """True if α_h may be above α."""

    def __init__(self, data: ControlData, measures: Measures) -> None:
        self.data = data
        fields = [*data.given, data.weight and data.weight.reciprocal()]
        if data.boundary:
            conditions = measures.conditions_with(*fields)
            self.dx = conditions.ds
            self.inside: Values = conditions.open_to(data)
        else:
            self.dx = measures.dx(*fields)
            self.inside = self.dx.sample(data.where, 1.0)
        self.gain = 1.0
        """The factor on f in the state equation."""
        if wall := measures.controlled_wall:
            self.gain = wall.stiffness
            self.inside = self.inside * wall.facets[self.dx.entity, None]
        self.a = self.within(data.weight, 1.0)
        self.beta = self.within(data.sparsity, 0.0)

    def within(self, data: Data | None, default: float) -> Values:
        """A field need not be defined outside the control region."""
        values = self.dx.sample(data, default)
        return np.where(self.inside, values, default) if np.ndim(values) else values

    def adjoint(self, V: Space, z: fem.Function) -> np.ndarray:
        """The adjoint as the control feels it, at the points. This is what F takes."""
        return np.asarray(self._gained(self.dx.values(V, z)))

    def load(self, V: Space, f: Values) -> LinearForm:
        """What the control f adds to the state equation."""
        return load(V, self.dx, self._gained(f))

    def _gained(self, values: Any) -> Any:
        return values if self.gain == 1 else self.gain * values  # which spares a copy

    def check(self) -> None:  # noqa: B027  most have nothing to check
        """Raises `InputError` if its data makes no problem."""

    def at(self, settings: np.ndarray | None) -> Self:
        """The law with these settings, if it has any."""
        return self

    def for_another_operator(self) -> Self:
        """The same controls without what they have kept of L."""
        return self

    @abstractmethod
    def F(self, z: np.ndarray, alpha: Values) -> np.ndarray:
        """The control that minimises p at each point, for the adjoint z."""

    @abstractmethod
    def slope(self, z: np.ndarray, alpha: Values) -> np.ndarray:
        """F′(z), as far as it is local."""

    @abstractmethod
    def state(self, z: np.ndarray, alpha: Values) -> np.ndarray:
        """The piece of F at each point: free, at a bound, held at 0, or outside the region."""

    @abstractmethod
    def step(
        self,
        equations: Equations,
        z: np.ndarray,
        alpha: Values,
        residuals: Pair,
        rtol_factor: float,
    ) -> NewtonStep:
        """Newton's step from the two equations' residuals, to a wider or narrower tolerance."""

    @abstractmethod
    def variation(self, equations: Equations, z: np.ndarray, alpha: Values, r: np.ndarray) -> Pair:
        """How a load on the adjoint equation changes u, and the control where no bound holds it."""

    @abstractmethod
    def varied(self, f: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The admissible control after such a change from the present one, f."""

    @abstractmethod
    def nodal_values(self, V: Space, z: fem.Function, alpha_h: np.ndarray) -> Iterator[np.ndarray]:
        """Ways to store F(z) at the nodes, the plainest first."""

    @abstractmethod
    def feasible(self, f: np.ndarray) -> np.ndarray:
        """The control that stored values stand for, from their interpolant at the points."""

    def coupling(self, V: Space, z: np.ndarray, alpha: Values) -> BilinearForm:
        """∫ F′(z) δz v, which couples the state equation to the adjoint."""
        return mass(V, self.dx, self._gained(self._gained(self.slope(z, alpha))))

    def stored_as(self, V: Space, nodal: fem.Function) -> np.ndarray:
        """The control at the points, from the function that a run stores."""
        return self.feasible(self.dx.values(V, nodal))

    def cost(self, f: np.ndarray, alpha: Values) -> np.ndarray:
        """½ α a f² + β|f|"""
        return np.asarray(alpha / 2 * self.a * f * f + self.beta * np.abs(f))

    def p(self, f: np.ndarray, z: np.ndarray, alpha: Values) -> np.ndarray:
        """The control's part of the Lagrangian: its cost, less z f."""
        return np.asarray(self.cost(f, alpha) - z * f)

    def distance(self, f: np.ndarray, other: np.ndarray) -> float:
        """Relative to the larger of the two."""
        return self.norm(f - other) / (max(self.norm(f), self.norm(other)) or 1)

    def norm(self, f: np.ndarray) -> float:
        """In L² of the control region."""
        return float(np.sqrt(self.dx.integral(self.inside * f * f)))
