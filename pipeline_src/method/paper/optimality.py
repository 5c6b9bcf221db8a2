"""The paper's optimality system, with α_h in the state equation:

(α_h ∇u, ∇φ) − (z, φ) + (∇z, ∇ψ) + (u, ψ) = (d, ψ)
"""

from functools import cached_property

import numpy as np
from dolfinx import fem

from pipeline_src.fem.cell_data import CellData
from pipeline_src.fem.projection import projection
from pipeline_src.fem.space import Space
from pipeline_src.inputs.fields import Data
from pipeline_src.linear.operators import Blocks
from pipeline_src.linear.solver import Experience, LinearSolver
from pipeline_src.method.paper.forms import forms_for
from pipeline_src.method.problem import Solution
from pipeline_src.settings.case import Solver as SolverSettings


class ProjectedTarget:
    """Πd, the L² projection of the target onto polynomials on each cell."""

    def __init__(self, target: Data, V: Space, cell_data: CellData) -> None:
        self._V = V
        self._forms = forms_for(V.partition.cell_type, V.degree)
        cells = V.partition
        if target.function:
            projected = projection(target, cells, V.degree, cell_data.sampling(target))
            [nodal] = projected.coefficients
            [remainder] = projected.remainder
        else:
            nodal = target.of_labels(cell_data.cell_label).reshape(-1, 1)
            remainder = np.zeros(cells.n_owned)
        self.function = cells.function(self._forms.d.ufl_element(), nodal[:, :, None])
        self.remainder = remainder
        """‖d − Πd‖² by cell."""

    @cached_property
    def load(self) -> np.ndarray:
        """(d, ψ)"""
        return self._V.partition.assemble(self._forms.target_load, {self._forms.d: self.function})

    def misfit(self, u: fem.Function) -> float:
        """‖u − d‖² = ‖u − Πd‖² + ‖d − Πd‖²"""
        cells = self._V.partition
        forms = self._forms
        resolved = cells.integrate(forms.misfit, {forms.u: u, forms.d: self.function})
        return max(resolved + cells.all_ranks.sum(self.remainder), 0.0)


class OptimalitySystem:
    """The stiffness matrix K and the mass matrix M of one mesh, and their solver."""

    def __init__(
        self, V: Space, V1: Space, experience: Experience, settings: SolverSettings
    ) -> None:
        self.V = V
        self.forms = forms = forms_for(V.partition.cell_type, V.degree)
        bind = V.partition.bind
        self.solver = LinearSolver(
            V, V1, experience, [bind(forms.stiffness, {forms.weight: 1})], settings
        )
        self.K = self.solver.stiffness
        self.M = self.solver.assemble(bind(forms.mass, {forms.weight: 1}))

    def blocks(self, alpha_h: np.ndarray) -> Blocks:
        """[[A, −M], [M, K]], where A is K weighted by α_h."""
        cells = self.V.partition
        forms = self.forms
        if (least := cells.all_ranks.min(alpha_h)) == cells.all_ranks.max(alpha_h):
            A = least * self.K
        else:
            A = self.solver.assemble(cells.bind(forms.stiffness, {forms.weight: alpha_h}))
        return A, self.M, self.M, self.K

    def solve(self, d: ProjectedTarget, alpha_h: np.ndarray, guess: Solution | None) -> Solution:
        start = (guess.u, guess.z) if guess else None
        return Solution(*self.solver.solve_pair(self.blocks(alpha_h), (0 * d.load, d.load), start))
