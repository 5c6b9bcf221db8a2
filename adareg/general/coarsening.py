"""Going back to the starting mesh, with the α_h that a finer one has found."""

from dataclasses import replace

import numpy as np

from adareg.quadrature.tags import TaggedCellData
from pipeline_src.fem import DistributedMesh
from pipeline_src.parallel.exchange import Exchange
from pipeline_src.problem import History, Problem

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


def coarsened(
    problem: Problem, cell_data: TaggedCellData, alpha_h: np.ndarray
) -> tuple[Problem, np.ndarray]:
    """The problem on the starting mesh, where each cell has the least α_h of its descendants."""
    assert cell_data.start is not None
    mesh, by_cell = cell_data.start
    ranks = mesh.comm.size
    problem.release()
    # Starting cell n is looked after by rank n mod ranks.
    least = np.full(mesh.n_cells // ranks + 1, np.inf)
    row, keeper = np.divmod(cell_data.by_cell[ROOT], ranks)
    from_fine = Exchange(mesh.comm, keeper)
    np.minimum.at(least, from_fine.send(row), from_fine.send(alpha_h))
    row, keeper = np.divmod(by_cell[ROOT], ranks)
    from_coarse = Exchange(mesh.comm, keeper)
    alpha_h = from_coarse.answer(least[from_coarse.send(row)])
    return problem.like(mesh, replace(cell_data, by_cell=by_cell)), alpha_h
