"""A scheme as a problem of the core's loop."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from petsc4py import PETSc

from adareg.problems.base import CaseProblem
from adareg.problems.general.boundary import Conditions, fields_in
from adareg.problems.scheme import newton
from adareg.problems.scheme.definition import Mistake
from adareg.problems.scheme.forms import SchemeForms
from adareg.problems.scheme.linear import Factorised, Linearisation, linearisation
from adareg.problems.scheme.settling import settled_case
from adareg.problems.scheme.unknowns import Components
from adareg.quadrature import Entities, Quadrature
from adareg.storage.layout import SCHEME
from pipeline_src.errors import InputError, warn
from pipeline_src.fem import CellData, DistributedMesh, Refinement, Space
from pipeline_src.linear.krylov import Report
from pipeline_src.linear.matrices import free_unused
from pipeline_src.problem import (
    Answer,
    Estimate,
    EvaluatedControl,
    History,
    Indicator,
    Solution,
    Start,
    finite,
)
from pipeline_src.step import Step

ROUNDING = 1e-9
"""A square may fall below 0 by this share of the sum over all cells, or by its square of J."""


@dataclass(frozen=True)
class SchemeSolution(Solution):
    """All fields of a scheme. Its `u` and `z` are the first, or that field's magnitude."""

    fields: list[Components] = field(default_factory=list)


@dataclass(frozen=True)
class GivenCost(EvaluatedControl):
    """A control whose J is the value of the scheme's own form, and has no known parts."""

    value: float

    @property
    def cost(self) -> float:
        return self.value


def _magnitude(values: np.ndarray) -> np.ndarray:
    """That of a vector (node, component). A scalar keeps its sign."""
    return np.asarray(np.linalg.norm(values, axis=1) if values.shape[1] > 1 else values[:, 0])


class SchemeProblem(CaseProblem[SchemeSolution, Estimate]):
    """The problem whose forms the function under the case's `scheme` writes, for each mesh."""

    formulation = "scheme"
    matrix_name = "scheme"
    has_own_forms = True
    has_data_in_matrix = True
    _jacobian: Linearisation | None = None

    @cached_property
    def forms(self) -> SchemeForms:
        """The scheme on this mesh, with its first field set where that is fixed."""
        forms = SchemeForms(self)
        first = forms.fields[0]
        space = first.space
        given = []
        if self.conditions:
            given = [self.conditions.interpolated(space, space.function())]
            if not self.all_ranks.any(space.values(given[0]) != 0):
                given = []
        if given and (first.width > 1 or forms.scheme.boundary_value is not None):
            problem = "is the place for the walls' values here. Make each `value` in the case 0."
            raise forms.scheme.mistake("boundary_value", problem)
        if forms.scheme.boundary_value is not None:
            forms.check_boundary_value()
            values = forms.at_points("boundary_value", space.reference_nodes)
            given = [space.function(column) for column in self._at_nodes(values, space).T]
        if given:
            first.fix(first.coefficients_of(given))
        return forms

    def _at_nodes(self, values: np.ndarray, space: Space) -> np.ndarray:
        """The mean (owned node, component) of values (cell, node, component)."""
        nodes = space.cell_dofs[: self.mesh.n_owned]
        sums = [space.combined(nodes, part) for part in np.moveaxis(values, 2, 0)]
        return np.asarray(np.column_stack(sums) / space.combined(nodes, 1.0)[:, None])

    @cached_property
    def conditions(self) -> Conditions | None:
        """None if the first field is fixed on all of the boundary."""
        if not (given := self.fields.conditions):
            return None
        facets = Entities(self.mesh, self.cell_data, on_boundary=True)
        return Conditions(given, Quadrature(facets, 2 * self.case.degree, fields_in(given)))

    @property
    def fixed_facets(self) -> np.ndarray:
        if self.conditions is None:
            return super().fixed_facets
        return np.asarray(self.conditions.facets.numbers[self.conditions.is_fixed])

    @cached_property
    def n_unknowns(self) -> int:
        return int(self.all_ranks.sum(sum(len(field.free) for field in self.forms.fields)))

    @property
    def is_nonlinear(self) -> bool:  # type: ignore[override]
        """True if its residual is not affine in the unknowns."""
        return not self.forms.is_linear

    @cached_property
    def _stored_fields(self) -> dict[str, int]:
        """The number of each field that `u` and `z` do not show whole, by its name in a file."""
        n = len(self.forms.fields) // 2
        names = [f"{letter}_{number + 1}" for letter in "uz" for number in range(n)]
        fields = enumerate(self.forms.fields)
        return {names[number]: number for number, own in fields if number % n or own.width > 1}

    def settled(self) -> Self:
        try:
            case = settled_case(self.case, self.forms.scheme)
            problem = type(self)(case, self.fields, self.mesh, self.cell_data)
            problem.forms = forms = self.forms
            widths = {name: forms.fields[n].width for name, n in self._stored_fields.items()}
            control = forms.at_points("control", self.V.reference_nodes)
        except Mistake as mistake:
            raise InputError(mistake.reason) from None
        if control.shape[2] > 1:
            widths["f_1"] = control.shape[2]
        problem.further_variables = replace(SCHEME, node_fields=widths)
        return problem

    def like(self, mesh: DistributedMesh, cell_data: CellData) -> Self:
        problem = super().like(mesh, cell_data)
        problem.further_variables = self.further_variables
        return problem

    def check(self) -> None:
        super().check()
        forms = self.forms
        try:
            forms.compile_all()
        except Mistake as mistake:
            raise InputError(mistake.reason) from None
        for number, condition in enumerate(self.fields.conditions):
            assert self.conditions
            if not self.all_ranks.any(self.conditions.by_facet == number):
                raise condition.where.error("matches no facet that is left to it. Check it.")
        degree = min(max(own.space.degree for own in forms.fields), 3)
        if degree > self.case.degree and self.mesh.comm.rank == 0:
            warn(
                f"The scheme has a field of a higher degree than the case's {self.case.degree}, "
                f"which is stored only at fewer nodes. To store it better, set `degree: {degree}`."
            )

    def _load(self, alpha_h: np.ndarray, solution: Solution | None) -> None:
        """Put these into the functions that the forms hold."""
        forms = self.forms
        forms.alpha_h.x.array[: self.mesh.n_owned] = alpha_h
        forms.alpha_h.x.scatter_forward()
        if not isinstance(solution, SchemeSolution):
            for own in forms.fields:
                own.values = 0.0
            return
        for own, components in zip(forms.fields, solution.fields, strict=True):
            own.values = own.coefficients_of(components)[own.free]

    def _on_V(self, number: int, components: Components) -> np.ndarray:
        """A field's values (owned node of V_h, component)."""
        V = self.V
        space = self.forms.fields[number].space
        if space.degree != V.degree:
            components = [V.interpolated(space, part) for part in components]
        return np.column_stack([V.values(part) for part in components])

    def _solution(self, fields: list[Components]) -> SchemeSolution:
        firsts = (self._on_V(number, fields[number]) for number in (0, len(fields) // 2))
        u, z = (self.V.function(_magnitude(values)) for values in firsts)
        return SchemeSolution(u, z, fields=fields)

    def solve(self, alpha_h: np.ndarray, guess: Solution | None = None) -> SchemeSolution:
        self._load(alpha_h, guess)
        self._jacobian = self._jacobian or linearisation(self, self.forms)
        report = newton.solve(self.forms, self._jacobian, self.all_ranks)
        solution = self._solution([own.components() for own in self.forms.fields])
        return replace(solution, report=report if report.solves else Report("none", 0, 0.0, 0))

    def guess_from(self, coarse: Start, refinement: Refinement) -> Solution | None:
        last = coarse.guess
        has_use = self.solver_history.ancestry or self.is_nonlinear
        if not (isinstance(last, SchemeSolution) and has_use):
            return None
        assert isinstance(coarse.problem, SchemeProblem)
        fields = zip(coarse.problem.forms.fields, self.forms.fields, last.fields, strict=True)
        return self._solution([refinement.prolonged(a.space, b.space, *f) for a, b, f in fields])

    def stored_solution(self, load: Callable[[str], np.ndarray]) -> Solution:
        V = self.V
        names = {number: name for name, number in self._stored_fields.items()}
        fields = []
        for number, own in enumerate(self.forms.fields):
            values = load(names.get(number, "z" if number else "u")).reshape(V.n_owned, own.width)
            fields.append([own.space.interpolated(V, V.function(column)) for column in values.T])
        return self._solution(fields)

    def further_node_fields(self, solution: SchemeSolution) -> dict[str, np.ndarray]:
        return {name: self._on_V(n, solution.fields[n]) for name, n in self._stored_fields.items()}

    def _squares(self, name: str, scale: float) -> np.ndarray:
        """The scheme's form of this name by cell, which may not be negative."""
        squares = self.forms.by_cell(name)
        size = finite(self.all_ranks.sum(np.abs(squares)), f"the scheme's {name}")
        least = self.all_ranks.sum(squares) if name == "error" else self.all_ranks.min(squares)
        if least < -ROUNDING * (size + ROUNDING * scale):
            where = "" if name == "error" else " on a cell"
            problem = f"is {least:.2g}{where}, but stands for a square. Check its signs."
            raise self.forms.scheme.mistake(name, problem)
        return squares

    def _indicator(self, name: str, tolerance: float, scale: float) -> Indicator:
        if getattr(self.forms.scheme, name) is None:  # α_h = α then, but η_h is not known
            total = np.nan if name == "eta_h" else 0.0
            return Indicator(np.zeros(self.mesh.n_owned), total, tolerance, False)
        by_cell = np.sqrt(self._squares(name, scale).clip(0))
        total = self.all_ranks.norm(by_cell)
        return Indicator(by_cell, total, tolerance, total > 0 and total >= tolerance)

    def estimate(self, solution: SchemeSolution, alpha_h: np.ndarray, history: History) -> Estimate:
        """That of the last solve, whose solution the forms still hold."""
        forms = self.forms
        parameters = self.parameters
        J = finite(self.all_ranks.sum(forms.by_cell("cost")), "the scheme's cost")
        details = {"J": J, "norm": (norm := forms.norm())}
        if forms.scheme.error is not None:
            details["error"] = max(self.all_ranks.sum(self._squares("error", abs(J))), 0) ** 0.5
        tol_h = parameters.tol_h or (parameters.rtol_h or 0) * norm
        tol_alpha = parameters.tol_alpha or (parameters.rtol_alpha or 0) * norm
        eta_h = self._indicator("eta_h", tol_h, abs(J))
        eta_alpha = self._indicator("eta_alpha", tol_alpha, abs(J))
        return self.as_asked(Estimate(eta_h, eta_alpha, details), solution, alpha_h, history)

    def step(
        self,
        number: int,
        alpha_h: np.ndarray,
        solution: SchemeSolution,
        estimate: Estimate,
        history: History = (),
    ) -> Step:
        fields = self.forms.fields
        u, z = fields[0].function, fields[len(fields) // 2].function
        return replace(super().step(number, alpha_h, solution, estimate, history), u=u, z=z)

    def answer(
        self, solution: SchemeSolution, alpha_h: np.ndarray, estimate: Estimate, history: History
    ) -> Answer:
        self._load(alpha_h, solution)  # a later solve on this mesh may have failed
        f = self._at_nodes(self.forms.at_points("control", self.V.reference_nodes), self.V)
        parts = np.nan, np.nan, np.nan
        control = GivenCost(
            self.V.function(_magnitude(f)), solution.u, *parts, estimate.details["J"]
        )
        reached = f"η_h = {estimate.eta_h.total:.2g} and η_α = {estimate.eta_alpha.total:.2g}"
        advice = f"It reached {reached}. To converge, raise the limit, or loosen the tolerances."
        return Answer(control, control, advice=advice, extras={"f_1": f} if f.shape[1] > 1 else {})

    def matrix(self, alpha_h: np.ndarray, solution: Solution) -> PETSc.Mat:
        """The Jacobian. A file may hold a field only in part, so the solution is found again."""
        if self.is_nonlinear:
            solution = self.solve(alpha_h, solution)
        self._load(alpha_h, solution)
        jacobian = Factorised(self, self.forms)
        jacobian.assemble()
        return jacobian.matrix()

    def release(self) -> None:
        self._jacobian = None
        free_unused(self.mesh.comm)

    def largest_alpha_h(self) -> float:
        return max(1.0, self.case.alpha)
