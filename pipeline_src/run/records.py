"""What is stored of an iteration and of a run. Arrays are this rank's block of the file's."""

from dataclasses import replace

import numpy as np

from pipeline_src.errors import Stopped, warn
from pipeline_src.fem.jit import clock
from pipeline_src.iteration import Iteration
from pipeline_src.problem import Answer, Problem
from pipeline_src.run.limits import stopping_without_memory
from pipeline_src.run.outcome import Outcome

type Fields = dict[str, np.ndarray]


def log_line(iteration: Iteration) -> str:
    """One line that shows how far the run is."""
    return (
        "iteration {iteration:3d}  vertices {n_vertices:8,d}  eta_h {eta_h:.4e}  "
        "eta_alpha {eta_alpha:.4e}  alpha_h {alpha_h_min:.1e} to {alpha_h_max:.1e}  "
        "{solver} ({solver_iterations})"
    ).format_map(iteration.row) + iteration.problem.remark(iteration.row)


def _in_file_order(problem: Problem, by_node: Fields, by_cell: Fields) -> Fields:
    nodes = {name: problem.V.ordering.sorted(values) for name, values in by_node.items()}
    return nodes | {name: problem.mesh.ordering.sorted(values) for name, values in by_cell.items()}


def arrays(iteration: Iteration, with_mesh: bool) -> Fields:
    """The fields of an iteration, with or without its mesh and the data that cells inherit."""
    problem = iteration.problem
    V = problem.V
    errors = iteration.estimate
    by_node = {"u": V.values(iteration.solution.u), "z": V.values(iteration.solution.z)}
    by_cell = {
        "alpha_h": iteration.alpha_h,
        "eta_h": errors.eta_h.by_cell.astype(np.float32),
        "eta_alpha": errors.eta_alpha.by_cell.astype(np.float32),
        **problem.further_fields(iteration.solution, iteration.alpha_h),
    }
    if with_mesh:
        by_node["nodes"] = V.nodes
        by_cell |= {"cell_nodes": V.cell_nodes, **problem.cell_data.by_cell}
    return _in_file_order(problem, by_node, by_cell)


def _with_answer(outcome: Outcome, answer: Answer, seconds: float) -> Outcome:
    control = answer.control
    results = {
        "cost": control.cost,
        "cost_error": answer.cost_error,
        "control_error": answer.control_error,
        "control_cost": control.control_cost,
        "misfit": control.misfit,
        "control_norm": control.norm,
        "cost_projected": answer.projected.cost,
        "time_control": seconds,
    }
    outcome = replace(outcome, results=outcome.results | answer.extras | results)
    if outcome.converged and answer.remark:
        return replace(outcome, reason=answer.remark, remark=answer.remark)
    if outcome.is_at_a_limit and answer.advice:
        return replace(outcome, reason=f"{outcome.reason} {answer.advice}")
    return outcome


def ending(last: Iteration, outcome: Outcome) -> tuple[Outcome, Fields]:
    """The loop's outcome with the costs, or with the reason for none, and the final fields."""
    problem = last.problem
    V = problem.V
    started = clock()
    outcome = replace(outcome, history=last.row, results={"alpha": problem.parameters.alpha})
    by_cell = {}
    try:
        with stopping_without_memory(V.comm):
            answer = problem.answer(last.solution, last.alpha_h, last.estimate, last.history)
    except Stopped as stop:
        if outcome.converged:
            outcome = replace(outcome, status=stop.status, reason=f"for the control, {stop.reason}")
        functions = dict.fromkeys(["f", "f_projected"], V.function(np.nan))
    else:
        outcome = _with_answer(outcome, answer, clock() - started)
        if outcome.converged and answer.warning and V.comm.rank == 0:
            warn(answer.warning)
        control = answer.control
        functions = {"f": control.f, "f_projected": answer.projected.f, "u_achieved": control.state}
        cell_fields = problem.further_variables.cell_fields
        by_cell = {name: values for name, values in answer.extras.items() if name in cell_fields}
    problem.release()
    by_node = {name: V.values(function) for name, function in functions.items()}
    by_node |= problem.target.at_nodes(V, problem.cell_data)
    if exact := problem.target.exact:
        by_node["u_exact"], by_node["z_exact"] = exact.values(V.nodes.T)
    return outcome, arrays(last, with_mesh=True) | _in_file_order(problem, by_node, by_cell)
