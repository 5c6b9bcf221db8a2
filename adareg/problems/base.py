"""A case as a problem of the core: its parameters, its target, and what it changes in the loop."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from adareg.case.fields import NO_TARGET, Data, Fields
from adareg.problems.balanced import balanced_everywhere
from adareg.problems.coarsening import with_coarsening
from adareg.quadrature import TaggedCellData
from adareg.settings.case import Case
from pipeline_src.exact import ExactSolution
from pipeline_src.fem import CellData, DistributedMesh, Space
from pipeline_src.parallel.root import collectively
from pipeline_src.parameters import Parameters, SolverOptions
from pipeline_src.problem import Estimate, History, Indicator, Problem, Solution, finite
from pipeline_src.step import FunctionOfStep
from pipeline_src.target import FunctionTarget


def parameters_of(case: Case, functions: Mapping[str, FunctionOfStep]) -> Parameters:
    """The part of a case that the loop and the linear solver go by, with the user's functions."""
    taken = set(Parameters.__annotations__)
    plain = taken - case.adapt.own_functions.keys()
    adapt = case.adapt.model_dump(exclude_none=True, include=plain)
    adapt |= {key: function for key, function in functions.items() if key in taken}
    if case.adapt.lowering == "everywhere":
        adapt["strategy"] = balanced_everywhere.__name__
    if case.is_judged_by_cost:  # its η_h,T and η_α,T are not in one norm, so cannot be compared
        adapt["exclude"] = "never"
    solver = SolverOptions(**case.solver.model_dump())
    return Parameters(alpha=case.alpha, degree=case.degree, solver=solver, **adapt)


@dataclass(frozen=True)
class PiecewiseTarget:
    """A target with one value for each tag, or one for all cells."""

    data: Data
    exact: ExactSolution | None
    settings: Mapping[str, Any] = field(default_factory=dict)

    def _by_cell(self, cell_data: CellData) -> np.ndarray:
        return self.data.of_labels(cell_data.by_cell.get("cell_label", 0))

    def projected(self, V: Space, cell_data: CellData) -> tuple[np.ndarray, np.ndarray]:
        """The value on each cell, which leaves no remainder."""
        return self._by_cell(cell_data).reshape(-1, 1), np.zeros(V.mesh.n_owned)

    def at_nodes(self, V: Space, cell_data: CellData) -> dict[str, np.ndarray]:
        """The largest value of the cells around each node."""
        if self.data is NO_TARGET:
            return {}
        d = np.broadcast_to(self._by_cell(cell_data), V.mesh.n_owned)
        return {"target": V.combined(V.cell_dofs[: len(d)], d[:, None], np.maximum, -np.inf)}


class CaseProblem[S: Solution, E: Estimate](Problem[S, E]):
    """A problem that is made from a case and its fields."""

    follows_bounds = False
    """True if it finds a formula's narrow features from its bounds, and so needs no survey."""
    has_data_in_matrix = False
    """True if its matrix depends on the case's fields, which a spectrum then has to read again."""
    cell_data: TaggedCellData

    def __init__(
        self, case: Case, fields: Fields, mesh: DistributedMesh, cell_data: CellData
    ) -> None:
        d = fields.target
        target = FunctionTarget(d, d.exact) if d.function else PiecewiseTarget(d, d.exact)
        super().__init__(parameters_of(case, fields.functions), target, mesh, cell_data)
        self.case = case
        self.fields = fields
        if levels := case.adapt.levels:
            self.success = f"it solved on {levels} mesh(es). No tolerance on the mesh was tested."

    def like(self, mesh: DistributedMesh, cell_data: CellData) -> Self:
        return type(self)(self.case, self.fields, mesh, cell_data)

    def as_asked(self, estimate: E, solution: S, alpha_h: np.ndarray, history: History) -> E:
        """The built-in estimate, with what `adapt.estimator`, `levels` and `coarsen` change."""
        adapt = self.case.adapt
        eta_h = estimate.eta_h
        is_lowered = not estimate.eta_alpha.is_too_large
        if estimator := self.fields.functions.get("estimator"):
            by_cell = estimator(self.step(len(history), alpha_h, solution, estimate))
            eta_h = replace(eta_h, by_cell=by_cell)
            if not adapt.rtol_cost:  # or it is judged by J
                estimate.details["eta_h_built_in"] = eta_h.total
                total = finite(self.all_ranks.norm(by_cell), "the estimator")
                eta_h = Indicator(by_cell, total, eta_h.tolerance, total > eta_h.tolerance)
        if adapt.levels:
            meshes = {self.mesh.n_cells, *(row["n_cells"] for row in history)}
            # α_h comes first on each mesh, or its part of the error would spoil the orders.
            is_due = is_lowered and len(meshes) < adapt.levels
            eta_h = replace(eta_h, tolerance=np.inf, is_too_large=is_due)
        return with_coarsening(replace(estimate, eta_h=eta_h), self.mesh, self.cell_data, history)

    def check(self) -> None:
        """Raise `InputError` if the data makes no problem. The survey has checked a function."""
        d = self.fields.target
        if not d.function:
            centres = self.mesh.corners.mean(axis=1).T
            labels = self.cell_data.labels(np.arange(self.mesh.n_owned))
            collectively(self.mesh.comm, lambda: d.checked(centres, labels))
