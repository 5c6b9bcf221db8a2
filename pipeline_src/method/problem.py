"""The data and the matrices of the problem on one mesh. Each is made when it is first needed."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from dolfinx import fem

from pipeline_src.inputs.fields import Fields
from pipeline_src.linear.ancestry import Ancestry, ancestry_after
from pipeline_src.linear.matrices import free_unused
from pipeline_src.linear.operators import Operator
from pipeline_src.linear.solver import Solver, may_use_levels
from pipeline_src.mesh.data.boundary import Boundary, BoundaryData
from pipeline_src.mesh.data.coefficients import Coefficients, terms_of
from pipeline_src.mesh.data.heritage import Heritage
from pipeline_src.mesh.data.points import Points
from pipeline_src.mesh.data.projection import projection, subdivisions
from pipeline_src.mesh.partition import Partition
from pipeline_src.mesh.refinement import Refinement, refine
from pipeline_src.mesh.space import Space
from pipeline_src.method.control import ControlLaw
from pipeline_src.method.forms import forms_for
from pipeline_src.settings.case import Case

MAX_EXACT_PIECES = 2**14


@dataclass(frozen=True)
class Matrices:
    solver: Solver
    L: Operator
    """The state operator. For the paper's problem it is K."""
    transpose: Operator | None
    """Of L, if that differs."""
    M: Operator
    """The mass matrix, weighted by w."""


class Problem:
    def __init__(self, case: Case, fields: Fields, cells: Partition, heritage: Heritage) -> None:
        self.case, self.fields, self.cells, self.heritage = case, fields, cells, heritage
        self.whole, self.boundary = cells.whole, Boundary(fields.conditions, cells, heritage)
        self.V = Space(cells, case.degree, self.boundary.is_fixed)
        self.terms = terms_of(fields, case.degree, case.adapts_to_cost)
        self.forms = forms_for(cells.cell_type, case.degree, self.terms)
        self.ancestry: Ancestry | None = None
        self._matrices: Matrices | None = None

    @cached_property
    def V1(self) -> Space:
        """The space of degree 1."""
        return self.V if self.case.degree == 1 else Space(self.cells, 1, self.boundary.is_fixed)

    @cached_property
    def data(self) -> Coefficients:
        return Coefficients(self.fields, self.terms, self.cells, self.case.degree, self.heritage)

    def symbols(
        self, u: fem.Function | None = None, z: fem.Function | None = None
    ) -> dict[Any, Any]:
        """What the symbols of the forms stand for."""
        forms, data = self.forms, self.data
        given = {forms.kappa: data.kappa, forms.c: data.c, forms.g: data.g, forms.w: data.w}
        given |= {forms.d: data.d, forms.e: data.e, **dict(zip(forms.b, data.b, strict=False))}
        values = {forms.u: u, forms.z: z, forms.alpha: self.case.alpha, forms.kappa: 1, forms.w: 1}
        values[forms.kappa_T] = data.kappa.mean if data.kappa else 1
        return values | {symbol: found.function for symbol, found in given.items() if found}

    def misfit(self, u: fem.Function) -> float:
        """∫ w (u − d)²"""
        resolved = self.cells.integrate(self.forms.misfit, self.symbols(u))
        return max(resolved + self.whole.sum(self.data.d.remainder), 0.0)

    def observed(self, u: fem.Function) -> float:
        """∫ w u²"""
        return self.cells.integrate(self.forms.observed, self.symbols(u))

    @cached_property
    def target_load(self) -> np.ndarray:
        return self.cells.assemble(self.forms.target_load, self.symbols())

    @cached_property
    def natural(self) -> BoundaryData:
        """On the facets that have a flux condition."""
        return self.boundary.data(self.V, ~self.boundary.is_fixed)

    @cached_property
    def law(self) -> ControlLaw:
        control, cells, heritage = self.fields.control, self.cells, self.heritage
        if control.boundary:
            points, facets = self.natural.points, self.boundary.controlled(control.boundary)
            inside = 1.0 * facets[~self.boundary.is_fixed][points.entity]
            return ControlLaw.at(points, control, heritage, inside)
        levels = subdivisions(cells.volumes, heritage.sampling(*control.given), cells.dim)
        return ControlLaw.at(
            Points(self.V, np.arange(cells.n_owned, dtype=np.int32), levels), control, heritage
        )

    @property
    def matrices(self) -> Matrices:
        if self._matrices is None:
            forms, bind = self.forms, partial(self.cells.bind, values=self.symbols())
            solver = Solver(self.V, self.V1, self.ancestry, bind(forms.stiffness), self.case.solver)
            L = (
                solver.assemble(bind(forms.operator))
                if self.data.b or self.data.c
                else solver.stiffness
            )
            transpose = solver.assemble(bind(forms.transpose)) if self.data.b else None
            if any(condition.transfer for condition in self.fields.conditions):
                transfer = solver.mass_at(self.natural.points, self.natural.transfer)
                L, transpose = L + transfer, transpose and transpose + transfer
            self._matrices = Matrices(solver, L, transpose, solver.assemble(bind(forms.mass)))
        return self._matrices

    @cached_property
    def exact_gradients(self) -> tuple[fem.Function, np.ndarray]:
        """Of u and z, projected, with the squared norms of the rest by component and cell."""
        exact, cells = self.fields.target.exact, self.cells
        assert exact is not None
        sampling = max(exact.width**cells.dim, self.whole.sum(cells.volumes) / MAX_EXACT_PIECES)
        result = projection(exact.gradients, cells, self.case.degree, sampling, 2 * cells.dim)
        element = self.forms.exact_gradients.ufl_element()
        return cells.function(element, result.coefficients.transpose(1, 2, 0)), result.remainder

    def release(self) -> None:
        """Free the matrices, to make room."""
        self._matrices = None
        free_unused(self.V.comm)

    def refined(self, marked: np.ndarray) -> tuple["Problem", Refinement]:
        self.release()
        refinement = refine(self.cells, marked)
        heritage = self.heritage.passed_to(
            refinement.fine, refinement.inherit, lambda: self.cells.corners
        )
        fine = Problem(self.case, self.fields, refinement.fine, heritage)
        if self.V1.size and may_use_levels(self.case.solver, self.cells.dim):
            fine.ancestry = ancestry_after(refinement, self.V1, fine.V1, self.ancestry)
        return fine, refinement
