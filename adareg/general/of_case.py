"""A case's settings and fields, as the core's `Parameters` and `Target`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from adareg.case.fields import NO_TARGET, Data, Fields
from adareg.general.stopping import balanced_everywhere
from adareg.quadrature.tags import TaggedCellData
from adareg.settings.case import Case
from pipeline_src.fem import CellData, DistributedMesh, Space
from pipeline_src.parallel.root import together
from pipeline_src.parameters import Parameters, SolverOptions
from pipeline_src.problem import Estimate, Problem, Solution
from pipeline_src.target import FunctionTarget


def parameters_of(case: Case) -> Parameters:
    """The part of a case that the loop and the linear solver go by."""
    adapt = case.adapt.model_dump(exclude_none=True, exclude={"rtol_cost", "rtol_control"})
    if adapt.pop("lowering", None) == "everywhere":
        adapt["strategy"] = balanced_everywhere.__name__
    solver = SolverOptions(**case.solver.model_dump())
    return Parameters(alpha=case.alpha, degree=case.degree, solver=solver, **adapt)


@dataclass(frozen=True)
class PiecewiseTarget:
    """A target with one value for each tag, or one for all cells."""

    data: Data
    exact: None = None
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

    cell_data: TaggedCellData

    def __init__(
        self, case: Case, fields: Fields, mesh: DistributedMesh, cell_data: CellData
    ) -> None:
        d = fields.target
        target = FunctionTarget(d, d.exact) if d.function else PiecewiseTarget(d)
        super().__init__(parameters_of(case), target, mesh, cell_data)
        self.case = case
        self.fields = fields

    def like(self, mesh: DistributedMesh, cell_data: CellData) -> Self:
        return type(self)(self.case, self.fields, mesh, cell_data)

    def check(self) -> None:
        """Raise `InputError` if the data makes no problem. The survey has checked a function."""
        d = self.fields.target
        if not d.function:
            centres = self.mesh.corners.mean(axis=1).T
            labels = self.cell_data.labels(np.arange(self.mesh.n_owned))
            together(self.mesh.comm, lambda: d.checked(centres, labels))
