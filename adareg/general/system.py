"""The optimality system in one space, as the sum of its terms and its control.

Its solution is the saddle point of   ℒ(u, z) = Φ(u) + ∫ min_f p(f) + (L u − g, z),   so

    L u = F(z) + g,        Lᵀ z = −Φ′(u)
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

from dolfinx import fem
import numpy as np

from adareg.case.fields import Fields
from adareg.general.controls.actuators import Actuators
from adareg.general.controls.distributed import Distributed
from adareg.general.measures import Measures
from adareg.general.solver import GeneralSolver
from adareg.general.terms import terms_of
from adareg.quadrature import BilinearForm, LinearForm, Values, assemble, load, mass
from pipeline_src.fem import Space
from pipeline_src.linear.krylov import Report
from pipeline_src.linear.levels import Blocks, Operator
from pipeline_src.problem import finite


@dataclass(frozen=True)
class Matrices:
    solver: GeneralSolver
    L: Operator
    transpose: Operator | None
    """Lᵀ, if that differs from L."""


class System:
    """The terms and the control of a problem, added up in the space V."""

    def __init__(
        self, fields: Fields, V: Space, measures: Measures, solver: Callable[..., GeneralSolver]
    ) -> None:
        """`solver` is called with the principal part of L, when a matrix is first needed."""
        self.fields = fields
        self.V = V
        self.measures = measures
        self.all_ranks = V.mesh.all_ranks
        self.terms = [term(fields, V, measures) for term in terms_of(fields)]
        kind = Actuators if fields.control.actuators else Distributed
        self.controls = kind(fields.control, measures)
        self.principal = [form for term in self.terms for form in term.principal]
        self._lower_order = [form for term in self.terms for form in term.operator]
        self.operator = self.principal + self._lower_order
        self._make_solver = solver
        self._assembled: dict[str, Any] = {}
        """Shared with every system that `about` makes."""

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

    @property
    def hessian(self) -> list[BilinearForm]:
        """Φ″"""
        return [form for term in self.terms for form in term.hessian]

    @property
    def jumps_in_cells(self) -> bool:
        """True if the diffusion jumps inside any cell."""
        return self.all_ranks.any([term.jumps_in_cells for term in self.terms])

    @property
    def is_quadratic(self) -> bool:
        return not any(term.is_penalty for term in self.terms)

    def imbalance(self, u: fem.Function) -> list[LinearForm]:
        """g − L u"""
        loads = [form for term in self.terms for form in term.loads]
        return [*loads, *(-(form @ u) for form in self.operator)]

    def state_residual(self, u: fem.Function, f: np.ndarray) -> np.ndarray:
        """f + g − L u, with f at the control's points."""
        return assemble(self.V, [load(self.V, self.controls.dx, f), *self.imbalance(u)])

    def adjoint_residual(self, u: fem.Function, z: fem.Function) -> np.ndarray:
        """−Φ′(u) − Lᵀ z"""
        gradient = [form for term in self.terms for form in term.gradient(u)]
        return -assemble(self.V, [*gradient, *(form.transposed @ z for form in self.operator)])

    def misfit(self, u: fem.Function) -> float:
        """Φ(u), without any penalty."""
        return max(self.all_ranks.sum(sum(t.cost(u) for t in self.terms if not t.is_penalty)), 0.0)

    def penalty(self, u: fem.Function) -> float:
        return self.all_ranks.sum(sum(term.cost(u) for term in self.terms if term.is_penalty))

    def of_state(self, u: fem.Function) -> np.ndarray:
        """Φ(u) by cell, with any penalty."""
        return np.asarray(sum(term.cost(u) for term in self.terms))

    def observed(self, u: fem.Function) -> float:
        """Φ″(u, u), such as ∫ w u²."""
        return self.all_ranks.sum(sum((form @ u).by_cell(u) for form in self.hessian))

    def cost(self, u: fem.Function, f: np.ndarray, alpha: Values) -> float:
        """J, with any penalty."""
        of_control = self.controls.dx.integral(self.controls.cost(f, alpha))
        return finite(self.misfit(u) + self.penalty(u) + of_control, "the cost")

    def lagrangian(self, u: fem.Function, z: fem.Function, alpha_h: np.ndarray) -> np.ndarray:
        """ℒ(u, z) by cell."""
        dx = self.controls.dx
        z_points, alpha = dx.values(self.V, z), alpha_h[dx.cell]
        control = dx.by_cell(self.controls.p(self.controls.F(z_points, alpha), z_points, alpha))
        constraint = -sum(form.by_cell(z) for form in self.imbalance(u))
        return np.asarray(self.of_state(u) + control + constraint)

    def coupling(self, slope: Values) -> BilinearForm:
        """∫ F′ z v, from F′ at the control's points."""
        return mass(self.V, self.controls.dx, slope)

    @property
    def matrices(self) -> Matrices:
        if "L" not in self._assembled:
            solver = self._make_solver(self.principal)
            L = solver.stiffness
            if symmetric := [form for form in self._lower_order if form.is_symmetric]:
                reaction = solver.assemble(*symmetric)
                solver.beware_of_waves(reaction)
                L += reaction
            transpose = None
            if others := [form for form in self._lower_order if not form.is_symmetric]:
                transpose = L + solver.assemble(*(form.transposed for form in others))
                L += solver.assemble(*others)
            self._assembled["L"] = Matrices(solver, L, transpose)
        return self._assembled["L"]

    def release(self) -> None:
        self._assembled.clear()

    def jacobian(self, slope: Values) -> Blocks:
        """[[L, −F′], [Φ″, Lᵀ]]"""
        matrices = self.matrices
        assemble = matrices.solver.assemble
        if self._assembled.get("terms") != self.terms:
            self._assembled |= {"terms": self.terms, "hessian": assemble(*self.hessian)}
        coupling = assemble(self.coupling(slope))
        return matrices.L, coupling, self._assembled["hessian"], matrices.transpose or matrices.L

    def responses(
        self, loads: Sequence[np.ndarray], rtol_factor: float = 1, transposed: bool = False
    ) -> tuple[list[fem.Function], Report]:
        """L⁻¹ or L⁻ᵀ of each load. `rtol_factor` widens the solver's tolerance."""
        A = self.matrices.L
        other = self.matrices.transpose
        if transposed and other:
            A, other = other, A
        return self.matrices.solver.solve(A, loads, None, rtol_factor, other)

    def response(self, load: np.ndarray, rtol_factor: float = 1) -> fem.Function:
        """L⁻¹ of one load."""
        return self.responses([load], rtol_factor)[0][0]

    def state_of(self, f: np.ndarray, u: fem.Function, rtol_factor: float = 1) -> fem.Function:
        """The state that f gives, from a u that is close and has the right boundary values."""
        return self.V.plus(u, self.response(self.state_residual(u, f), rtol_factor))

    def uniform_response(self) -> fem.Function:
        """L⁻¹ of a control that is 1 wherever it can act."""
        control = load(self.V, self.controls.dx, self.controls.inside)
        return self.response(assemble(self.V, [control]))
