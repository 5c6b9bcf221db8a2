"""Going on with a killed run, from the last iteration that it stored."""

from dataclasses import replace

import numpy as np

from pipeline_src.errors import logger
from pipeline_src.geometry.cells import Mesh, reference_corners
from pipeline_src.parallel.exchange import Lookup
from pipeline_src.problem import Problem, Start
from pipeline_src.run.memory import unpacked
from pipeline_src.run.recorder import Recorder


def resumed(first: Problem, recorder: Recorder) -> Start:
    """The start of the last stored iteration, which is solved again to decide what follows.

    `first` is the problem on the starting mesh.
    """
    comm = first.mesh.comm
    cell_type = first.mesh.cell_type
    *earlier, last = recorder.rows
    number = last["iteration"]
    n_cells = last["n_cells"]
    with_mesh = recorder.first_on_last_mesh()
    if comm.rank == 0:
        logger.warning("Resuming from iteration %d.", number)

    x = recorder.stored("nodes", with_mesh, last["n_vertices"])
    cell_nodes = recorder.stored("cell_nodes", with_mesh, n_cells)
    block = Mesh(cell_type, x, cell_nodes[:, : len(reference_corners(cell_type))])
    by_cell = {name: recorder.stored(name, with_mesh, n_cells) for name in first.cell_data.by_cell}
    problem = first.like(*replace(first.cell_data, by_cell=by_cell).distributed(block, comm))

    def on_cells(name: str) -> np.ndarray:
        return problem.mesh.from_input(recorder.stored(name, number, n_cells))

    def at_nodes(name: str) -> np.ndarray:
        block = recorder.stored(name, number, problem.V.node_map.size_global)
        return Lookup(comm, len(block), problem.V.ordering.places)(block)

    problem.memory = unpacked(recorder.stored_names(number), on_cells)
    guess = problem.stored_solution(at_nodes) if problem.is_nonlinear else None
    return Start(problem.tuned(earlier), on_cells("alpha_h"), guess)
