"""The optimality system in one space, as the sum of its terms and its control.

Its solution is the saddle point of   ℒ(u, z) = Φ(u) + ∫ min_f p(f) + (L u − g, z),   so

    L u = F(z) + g,        Lᵀ z = −Φ′(u)
"""

from collections.abc import Callable
from copy import copy
from typing import Self

from dolfinx import fem
import numpy as np

from adareg.case.fields import Fields
from adareg.problems.general.controls.actuators import Actuators
from adareg.problems.general.controls.distributed import Distributed
from adareg.problems.general.equations import Equations
from adareg.problems.general.measures import Measures
from adareg.problems.general.solver import GeneralSolver
from adareg.quadrature import Values, assemble
from pipeline_src.fem import Space
from pipeline_src.problem import finite


class System(Equations):
    """The two equations of a problem with its control, in the space V."""

    def __init__(
        self, fields: Fields, V: Space, measures: Measures, solver: Callable[..., GeneralSolver]
    ) -> None:
        super().__init__(fields, V, measures, solver)
        kind = Actuators if fields.control.actuators else Distributed
        self.controls = kind(fields.control, measures)
        self.origin: System | None = None
        """The nonlinear system, if this is a linearisation of one."""

    def linearised(self, u: fem.Function, z: fem.Function | None = None) -> Self:
        """The system with the equation's tangent at u, and with its curvature if z is given."""
        if not self.is_nonlinear:
            return self
        model = copy(self)
        model.origin = self
        model.terms = [term.linearised(u, z) for term in self.terms]
        model.controls = self.controls.for_another_operator()
        model._assembled = {}
        return model

    def convexified(self) -> Self:
        """A linearised system without the concave part of its curvature."""
        model = copy(self)
        model.terms = [term.convexified() for term in self.terms]
        return model

    def about(self, u: fem.Function, settings: np.ndarray | None = None) -> Self:
        """The system with Φ replaced by its quadratic model at u, and with these settings."""
        model = self.at(settings)
        model.terms = [term.about(u) for term in self.terms]
        return model

    def at(self, settings: np.ndarray | None) -> Self:
        """The system with these settings of the actuators."""
        system = copy(self)
        system.controls = self.controls.at(settings)
        return system

    def state_residual(self, u: fem.Function, f: np.ndarray) -> np.ndarray:
        """f + g − L u, with f at the control's points."""
        return assemble(self.V, [self.controls.load(self.V, f), *self.imbalance(u)])

    def cost(self, u: fem.Function, f: np.ndarray, alpha: Values) -> float:
        """J, with any penalty."""
        of_control = self.controls.dx.integral(self.controls.cost(f, alpha))
        return finite(self.misfit(u) + self.penalty(u) + of_control + self.bending(u), "the cost")

    def lagrangian(self, u: fem.Function, z: fem.Function, alpha_h: np.ndarray) -> np.ndarray:
        """ℒ(u, z) by cell."""
        dx = self.controls.dx
        z_points, alpha = self.controls.adjoint(self.V, z), alpha_h[dx.cell]
        control = dx.by_cell(self.controls.p(self.controls.F(z_points, alpha), z_points, alpha))
        constraint = -sum(form.by_cell(z) for form in self.imbalance(u))
        return np.asarray(self.of_state(u) + control + constraint)

    def state_of(self, f: np.ndarray, u: fem.Function, rtol_factor: float = 1) -> fem.Function:
        """The state that f gives, from a u that is close and has the right boundary values."""
        return self.V.plus(u, self.response(self.state_residual(u, f), rtol_factor))

    def uniform_response(self) -> fem.Function:
        """L⁻¹ of a control that is 1 wherever it can act."""
        control = self.controls.load(self.V, self.controls.inside)
        return self.response(assemble(self.V, [control]))
