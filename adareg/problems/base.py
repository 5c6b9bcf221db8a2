"""A case as a problem of the core: its parameters, its target, and what it changes in the loop."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from adareg.case.fields import NO_TARGET, Data, Fields
from adareg.problems.balanced import balanced_everywhere
from adareg.problems.coarsening import with_coarsening
from adareg.quadrature import TaggedCellData
from adareg.settings.case import Case
from adareg.storage.layout import RESERVED
from pipeline_src.errors import warn
from pipeline_src.exact import ExactSolution
from pipeline_src.fem import CellData, DistributedMesh, Space
from pipeline_src.parallel.root import collectively
from pipeline_src.parameters import Parameters, SolverOptions
from pipeline_src.problem import Estimate, History, Indicator, Problem, Solution, finite
from pipeline_src.step import FunctionOfStep, Step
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
    return Parameters(alpha=case.positive_alpha, degree=case.degree, solver=solver, **adapt)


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
        self._memory_before: dict[str, np.ndarray] = {}
        if levels := case.adapt.levels:
            self.success = f"it solved on {levels} mesh(es). No tolerance on the mesh was tested."

    def like(self, mesh: DistributedMesh, cell_data: CellData) -> Self:
        return type(self)(self.case, self.fields, mesh, cell_data)

    def as_case(self) -> str:
        return self.case.to_json()

    def settled(self) -> Self:
        """The problem with any defaults of its case that only its own forms can tell."""
        return self

    def memory_to_resume(self) -> Mapping[str, np.ndarray]:
        return self._memory_before

    def _recorded(self, step: Step, taken: Container[str]) -> dict[str, float]:
        """The user's numbers. One with the name of a built-in one must not take its place."""
        assert self.fields.record
        numbers = {}
        for given, value in self.fields.record(step).items():
            name = given
            while name in RESERVED or name in taken or name in numbers:
                name += "_recorded"
            if name != given and self.mesh.comm.rank == 0:
                warn(f"record: a run has a `{given}` of its own, so yours is stored as `{name}`.")
            numbers[name] = value
        return numbers

    def as_asked(self, estimate: E, solution: S, alpha_h: np.ndarray, history: History) -> E:
        """The built-in estimate, with what `estimator`, `levels`, `record` and `coarsen` change."""
        adapt = self.case.adapt
        self._memory_before = dict(self.memory)
        eta_h = estimate.eta_h
        is_lowered = not estimate.eta_alpha.is_too_large
        if estimator := self.fields.functions.get("estimator"):
            by_cell = estimator(self.step(len(history), alpha_h, solution, estimate, history))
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
        estimate = replace(estimate, eta_h=eta_h)
        if self.fields.record:
            step = self.step(len(history), alpha_h, solution, estimate, history)
            taken = {*estimate.details, *(["error"] if self.target.exact else [])}
            estimate = replace(estimate, details=estimate.details | self._recorded(step, taken))
        return with_coarsening(estimate, self.mesh, self.cell_data, history)

    def check(self) -> None:
        """Raise `InputError` if the data makes no problem. The survey has checked a function."""
        d = self.fields.target
        if not d.function:
            centres = self.mesh.corners.mean(axis=1).T
            labels = self.cell_data.labels(np.arange(self.mesh.n_owned))
            collectively(self.mesh.comm, lambda: d.checked(centres, labels))
