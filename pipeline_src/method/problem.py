"""The data and the matrices of the problem on one mesh. Each is made when it is first needed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from dolfinx import fem

from pipeline_src.inputs.targets import Target
from pipeline_src.linear.ancestry import Ancestry, ancestry_after
from pipeline_src.linear.solver import Operator, Solver, free_unused, may_use_levels
from pipeline_src.mesh.partition import Partition
from pipeline_src.mesh.projection import Projected, projected
from pipeline_src.mesh.refinement import Refinement, refine
from pipeline_src.mesh.space import Space
from pipeline_src.method.forms import forms_for
from pipeline_src.settings.case import Case

MAX_EXACT_PIECES = 2**14


@dataclass(frozen=True)
class Matrices:
    solver: Solver
    K: Operator
    M: Operator


class Problem:
    def __init__(self, case: Case, target: Target, cells: Partition, sampling: np.ndarray) -> None:
        self.case, self.target, self.cells, self.sampling = case, target, cells, sampling
        self.V = Space(cells, case.degree)
        self.forms, self.whole = forms_for(cells.cell_type, case.degree), cells.whole
        self.ancestry: Ancestry | None = None
        self._matrices: Matrices | None = None

    @cached_property
    def V1(self) -> Space:
        """The space of degree 1."""
        return self.V if self.case.degree == 1 else Space(self.cells, 1)

    def stiffness(self, weight: np.ndarray | float) -> fem.Form:
        return self.cells.bind(self.forms.stiffness, {self.forms.alpha_h: weight})

    def mass(self, weight: np.ndarray | float) -> fem.Form:
        return self.cells.bind(self.forms.mass, {self.forms.alpha_h: weight})

    def load(self, f: fem.Function) -> np.ndarray:
        return self.cells.assemble(self.forms.load, {self.forms.z: f})

    @property
    def matrices(self) -> Matrices:
        if self._matrices is None:
            solver = Solver(self.V, self.V1, self.ancestry, self.stiffness(1), self.case.solver)
            self._matrices = Matrices(solver, solver.stiffness, solver.assemble(self.mass(1)))
        return self._matrices

    @cached_property
    def d(self) -> Projected:
        return projected(self.target.d, self.cells, self.forms.d.ufl_element(), self.sampling)

    @cached_property
    def target_load(self) -> np.ndarray:
        return self.cells.assemble(self.forms.target_load, {self.forms.d: self.d.function})

    @cached_property
    def exact_gradients(self) -> Projected:
        exact, element = self.target.exact, self.forms.exact_gradients.ufl_element()
        assert exact is not None
        smallest = self.whole.sum(self.cells.volumes) / MAX_EXACT_PIECES
        return projected(
            exact.gradients, self.cells, element, max(exact.width**self.cells.dim, smallest)
        )

    def release(self) -> None:
        """Free the matrices, to make room."""
        self._matrices = None
        free_unused(self.V)

    def refined(self, marked: np.ndarray) -> tuple["Problem", Refinement]:
        self.release()
        refinement = refine(self.cells, marked)
        fine = Problem(self.case, self.target, refinement.fine, refinement.inherit(self.sampling))
        if self.V1.size and may_use_levels(self.case.solver, self.cells.dim):
            fine.ancestry = ancestry_after(refinement, self.V1, fine.V1, self.ancestry)
        return fine, refinement
