"""The paper's optimality system, with α_h in the state equation:

(α_h ∇u, ∇φ) − (z, φ) + (∇z, ∇ψ) + (u, ψ) = (d, ψ)
"""

from functools import cached_property

from dolfinx import fem
import numpy as np

from pipeline_src.fem import Space
from pipeline_src.linear.operators import Blocks
from pipeline_src.linear.solver import LinearSolver, SolverHistory
from pipeline_src.paper.forms import forms_for
from pipeline_src.parameters import SolverOptions
from pipeline_src.problem import Solution


class ProjectedTarget:
    """Πd, the L² projection of the target onto polynomials on each cell.

    `nodal` holds its values (cell, node), and `remainder` is ‖d − Πd‖² by cell.
    """

    def __init__(self, V: Space, nodal: np.ndarray, remainder: np.ndarray) -> None:
        self._V = V
        self._forms = forms_for(V.mesh.cell_type, V.degree)
        self.function = V.mesh.function(self._forms.d.ufl_element(), nodal[:, :, None])
        self.remainder = remainder

    @cached_property
    def load(self) -> np.ndarray:
        """(d, ψ)"""
        return self._V.mesh.assemble(self._forms.target_load, {self._forms.d: self.function})

    def misfit(self, u: fem.Function) -> float:
        """‖u − d‖² = ‖u − Πd‖² + ‖d − Πd‖²"""
        mesh = self._V.mesh
        forms = self._forms
        resolved = mesh.integrate(forms.misfit, {forms.u: u, forms.d: self.function})
        return max(resolved + mesh.all_ranks.sum(self.remainder), 0.0)


class OptimalitySystem:
    """The stiffness matrix K and the mass matrix M of one mesh, and their solver."""

    def __init__(
        self, V: Space, V1: Space, solver_history: SolverHistory, settings: SolverOptions
    ) -> None:
        self.V = V
        self.forms = forms = forms_for(V.mesh.cell_type, V.degree)
        stiffness = V.mesh.bind(forms.stiffness, {forms.weight: 1})
        self.solver = LinearSolver(V, V1, solver_history, [stiffness], settings)
        self.K = self.solver.stiffness
        self.M = self.solver.assemble(V.mesh.bind(forms.mass, {forms.weight: 1}))

    def _constant(self, alpha_h: np.ndarray) -> float | None:
        all_ranks = self.V.mesh.all_ranks
        least = all_ranks.min(alpha_h)
        return least if least == all_ranks.max(alpha_h) else None

    def blocks(self, alpha_h: np.ndarray) -> Blocks:
        """[[A, −M], [M, K]], where A is K weighted by α_h."""
        forms = self.forms
        if constant := self._constant(alpha_h):
            A = constant * self.K
        else:
            weighted = self.V.mesh.bind(forms.stiffness, {forms.weight: alpha_h})
            A = self.solver.assemble(weighted)
        return A, self.M, self.M, self.K

    def solve(self, d: ProjectedTarget, alpha_h: np.ndarray, guess: Solution | None) -> Solution:
        """u_h and z_h. A constant α_h allows the cheaper preconditioner PRESB."""
        u, z, report = self.solver.solve_pair(
            self.blocks(alpha_h),
            loads=(0 * d.load, d.load),
            guess=(guess.u, guess.z) if guess else None,
            preconditioner="presb" if self._constant(alpha_h) else "coupled",
        )
        return Solution(u, z, report)
