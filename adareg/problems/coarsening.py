"""The return to the starting mesh that `adapt.coarsen` asks for, once α_h is low enough."""

from dataclasses import replace

import numpy as np

from adareg.quadrature import TaggedCellData
from pipeline_src.fem import DistributedMesh
from pipeline_src.parallel.exchange import Exchange
from pipeline_src.problem import Estimate, History, Start

ROOT = "starting_cell"
"""The key in the cell data of the starting cell that each cell lies in."""


def remembering(mesh: DistributedMesh, cell_data: TaggedCellData) -> TaggedCellData:
    """The data of a starting mesh, to which its descendants can return."""
    # Numbered by position, so that a run can resume on another number of ranks.
    by_cell = cell_data.by_cell | {ROOT: mesh.ordering.places.astype(np.int64)}
    return replace(cell_data, by_cell=by_cell, start=(mesh, by_cell))


def since_coarsening(history: History) -> History:
    """The iterations after the return to the starting mesh, or all if there has been none."""
    after = (row["iteration"] + 1 for row in history if row.get("coarsening"))
    return history[next(after, 0) :]


def _coarsened(fine: Start) -> Start:
    """The start on the starting mesh.

    Each cell has the least α_h of its descendants, and the mean of their memory by volume.
    """
    problem = fine.problem
    cell_data = problem.cell_data
    assert isinstance(cell_data, TaggedCellData) and cell_data.start is not None
    mesh, by_cell = cell_data.start
    ranks = mesh.comm.size
    problem.release()
    # Starting cell n is looked after by rank n mod ranks.
    of_fine, keeper = np.divmod(cell_data.by_cell[ROOT], ranks)
    from_fine = Exchange(mesh.comm, keeper)
    of_coarse, keeper = np.divmod(by_cell[ROOT], ranks)
    from_coarse = Exchange(mesh.comm, keeper)

    def combined(values: np.ndarray, operation: np.ufunc, start: float) -> np.ndarray:
        kept = np.full((mesh.n_cells // ranks + 1, *values.shape[1:]), start)
        operation.at(kept, from_fine.send(of_fine), from_fine.send(values))
        return from_coarse.answer(kept[from_coarse.send(of_coarse)])

    coarse = problem.like(mesh, replace(cell_data, by_cell=by_cell))
    for name, values in sorted(problem.memory.items()):
        mean = (combined((values.T * problem.mesh.volumes).T, np.add, 0.0).T / mesh.volumes).T
        coarse.memory[name] = (mean if values.dtype.kind == "f" else mean.round()).astype(
            values.dtype
        )
    return Start(coarse, combined(fine.alpha_h, np.minimum, np.inf), guess=None)


def with_coarsening[E: Estimate](
    estimate: E, mesh: DistributedMesh, cell_data: TaggedCellData, history: History
) -> E:
    """The estimate with a return to the starting mesh in place of refinement, if that is due."""
    if cell_data.start is None:
        return estimate
    is_due = not (estimate.eta_alpha.is_too_large or any(row["coarsening"] for row in history))
    estimate = replace(estimate, details=estimate.details | {"coarsening": int(is_due)})
    if not is_due or mesh.n_cells == cell_data.start[0].n_cells:
        return estimate
    first = estimate.detour

    def detour(start: Start) -> Start:
        return _coarsened(first(start) if first else start)

    return replace(estimate, eta_h=replace(estimate.eta_h, is_too_large=False), detour=detour)
