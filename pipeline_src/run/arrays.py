"""An iteration's arrays in the order of the file, of which each rank has a block."""

import numpy as np

from pipeline_src.iteration import Iteration
from pipeline_src.problem import Problem
from pipeline_src.run.memory import packed

type Blocks = dict[str, np.ndarray]


def in_file_order(problem: Problem, by_node: Blocks, by_cell: Blocks) -> Blocks:
    """This rank's blocks of these arrays, once all nodes and cells are sorted by position."""
    nodes = {name: problem.V.ordering.sorted(values) for name, values in by_node.items()}
    return nodes | {name: problem.mesh.ordering.sorted(values) for name, values in by_cell.items()}


def arrays_of(iteration: Iteration, with_mesh: bool) -> Blocks:
    """The fields of an iteration, with or without its mesh and the data that cells inherit."""
    problem = iteration.problem
    V = problem.V
    errors = iteration.estimate
    by_node = {"u": V.values(iteration.solution.u), "z": V.values(iteration.solution.z)}
    by_node |= problem.further_node_fields(iteration.solution)
    by_cell = {
        "alpha_h": iteration.alpha_h,
        "eta_h": errors.eta_h.by_cell.astype(np.float32),
        "eta_alpha": errors.eta_alpha.by_cell.astype(np.float32),
        **problem.further_fields(iteration.solution, iteration.alpha_h),
        **packed(problem.memory_to_resume()),
    }
    if with_mesh:
        by_node["nodes"] = V.nodes
        by_cell |= {"cell_nodes": V.cell_nodes, **problem.cell_data.by_cell}
    return in_file_order(problem, by_node, by_cell)
