"""The state equation L u = f + g and the adjoint equation Lᵀ z = −Φ′(u), as sums of terms.

They know nothing of the control. `system` adds that.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from dolfinx import fem
import numpy as np

from adareg.case.fields import Fields
from adareg.problems.general.measures import Measures
from adareg.problems.general.solver import GeneralSolver
from adareg.problems.general.terms import TERMS, Term
from adareg.quadrature import BilinearForm, LinearForm, assemble
from pipeline_src.fem import Space
from pipeline_src.linear.krylov import Report
from pipeline_src.linear.operators import Blocks, Operator


@dataclass(frozen=True)
class Matrices:
    """The assembled operator of the state equation, with its solver."""

    solver: GeneralSolver
    L: Operator
    transpose: Operator | None
    """Lᵀ, if that differs from L."""


class Equations:
    """The terms of a problem, added up in the space V."""

    def __init__(
        self, fields: Fields, V: Space, measures: Measures, solver: Callable[..., GeneralSolver]
    ) -> None:
        """`solver` is called with the principal part of L, when a matrix is first needed."""
        self.fields = fields
        self.V = V
        self.measures = measures
        self.all_ranks = V.mesh.all_ranks
        self.terms = [term(fields, V, measures) for term in TERMS if term.is_in(fields)]
        self._make_solver = solver
        self._solvers: list[GeneralSolver] = []
        """The solver, once it is made. It is shared with every copy."""
        self._assembled: dict[str, Any] = {}
        """Shared with every copy that has the same L."""

    @property
    def is_nonlinear(self) -> bool:
        """True if a term depends on u nonlinearly. Only a linearisation has an L then."""
        return any(term.is_nonlinear for term in self.terms)

    @property
    def principal(self) -> list[BilinearForm]:
        """The part of L that is of second order."""
        return [form for term in self.terms for form in term.principal]

    @property
    def _lower_order(self) -> list[BilinearForm]:
        return [form for term in self.terms for form in term.operator]

    @property
    def operator(self) -> list[BilinearForm]:
        """L"""
        return self.principal + self._lower_order

    @property
    def hessian(self) -> list[BilinearForm]:
        """Φ″"""
        return [form for term in self.terms for form in term.hessian]

    @property
    def concave(self) -> list[BilinearForm]:
        """The part of a linearised equation's curvature that may be negative."""
        return [form for term in self.terms for form in term.concave]

    @property
    def curvature(self) -> list[BilinearForm]:
        """The Lagrangian's second derivative by u: Φ″, and z · N″ of a linearised equation."""
        return self.hessian + [form for term in self.terms for form in term.convex] + self.concave

    @property
    def jumps_in_cells(self) -> bool:
        """True if the diffusion jumps inside any cell."""
        return self.all_ranks.any([term.jumps_in_cells for term in self.terms])

    @property
    def is_quadratic(self) -> bool:
        """True if Φ is quadratic, as it is without a penalty."""
        return not any(term.is_penalty for term in self.terms)

    def imbalance(self, u: fem.Function) -> list[LinearForm]:
        """g − L u"""
        loads = [form for term in self.terms for form in term.loads]
        others = (form for term in self.terms if term.is_nonlinear for form in term.imbalance(u))
        return [*loads, *(-(form @ u) for form in self.operator), *others]

    def adjoint_residual(self, u: fem.Function, z: fem.Function) -> np.ndarray:
        """−Φ′(u) − Lᵀ z"""
        gradient = [form for term in self.terms for form in term.gradient(u)]
        return -assemble(self.V, [*gradient, *(form.transposed @ z for form in self.operator)])

    @property
    def misfits(self) -> list[Term]:
        """The terms whose costs are part of J."""
        return [term for term in self.terms if not (term.is_penalty or term.is_tangent)]

    def best_level(self) -> float:
        """The constant u with the least misfit."""
        zero = self.V.function(0.0)
        one = self.V.function(1.0)
        gradient = (form for term in self.misfits for form in term.gradient(zero))
        return -self.all_ranks.sum(sum(form.by_cell(one) for form in gradient)) / self.observed(one)

    def bending(self, u: fem.Function) -> float:
        """What the curvature of a linearised equation adds to Φ(u)."""
        return self.all_ranks.sum(sum(term.cost(u) for term in self.terms if term.is_tangent))

    def misfit(self, u: fem.Function) -> float:
        """Φ(u), without any penalty."""
        return max(self.all_ranks.sum(sum(term.cost(u) for term in self.misfits)), 0.0)

    def penalty(self, u: fem.Function) -> float:
        """The part of Φ(u) that only stands in for constraints."""
        return self.all_ranks.sum(sum(term.cost(u) for term in self.terms if term.is_penalty))

    def of_state(self, u: fem.Function) -> np.ndarray:
        """Φ(u) by cell, with any penalty."""
        return np.asarray(sum(term.cost(u) for term in self.terms))

    def observed(self, u: fem.Function) -> float:
        """Φ″(u, u), such as ∫ w u²."""
        return self.all_ranks.sum(sum((form @ u).by_cell(u) for form in self.hessian))

    def bent(self, u: fem.Function) -> float:
        """The size of a linearised equation's curvature along u, whatever its sign."""
        parts = ([form for term in self.terms for form in term.convex], self.concave)
        sums = (sum((form @ u).by_cell(u) for form in forms) for forms in parts if forms)
        return sum(abs(self.all_ranks.sum(by_cell)) for by_cell in sums)

    def _solver_and_stiffness(self) -> tuple[GeneralSolver, Operator]:
        """All linearisations share the first one's solver and its levels, even if κ changes."""
        if not self._solvers:
            self._solvers.append(self._make_solver(self.principal))
        elif any(term.is_tangent and term.principal for term in self.terms):
            return self._solvers[0], self._solvers[0].assemble(*self.principal)
        return self._solvers[0], self._solvers[0].stiffness

    @property
    def matrices(self) -> Matrices:
        """L and its solver, which are kept until `release`."""
        if "L" not in self._assembled:
            solver, L = self._solver_and_stiffness()
            if symmetric := [form for form in self._lower_order if form.is_symmetric]:
                reaction = solver.assemble(*symmetric)
                solver.beware_of_waves(reaction)
                L += reaction
            transpose = None
            if others := [form for form in self._lower_order if not form.is_symmetric]:
                transpose = L + solver.assemble(*(form.transposed for form in others))
                L += solver.assemble(*others)
            if self.measures.controlled_wall:
                solver.allow_for_stiff_wall(L)
            self._assembled["L"] = Matrices(solver, L, transpose)
        return self._assembled["L"]

    def release(self) -> None:
        """Free the memory of the matrices."""
        self._solvers.clear()
        self._assembled.clear()

    def jacobian(self, coupling: BilinearForm) -> Blocks:
        """[[L, −F′], [C, Lᵀ]], where the coupling is ∫ F′ z v, and C is the `curvature`."""
        matrices = self.matrices
        assemble = matrices.solver.assemble
        if self._assembled.get("terms") != self.terms:
            self._assembled |= {"terms": self.terms, "hessian": assemble(*self.curvature)}
        transpose = matrices.transpose or matrices.L
        return matrices.L, assemble(coupling), self._assembled["hessian"], transpose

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
