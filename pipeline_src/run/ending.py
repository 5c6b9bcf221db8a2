"""What a run ends with: its controls, their costs, and the fields on its last mesh."""

from dataclasses import replace

import numpy as np

from pipeline_src.errors import Stopped, warn
from pipeline_src.fem.jit import clock
from pipeline_src.iteration import Iteration
from pipeline_src.problem import Answer
from pipeline_src.run.arrays import Blocks, arrays_of, in_file_order
from pipeline_src.run.limits import stopping_without_memory
from pipeline_src.run.outcome import Outcome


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


def ending(last: Iteration, outcome: Outcome) -> tuple[Outcome, Blocks]:
    """The loop's outcome with the costs, or with the reason for none, and the final fields."""
    problem = last.problem
    V = problem.V
    started = clock()
    outcome = replace(outcome, results={"alpha": problem.parameters.alpha})
    by_cell = {}
    by_node = {}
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
        further = problem.further_variables
        by_cell = {name: v for name, v in answer.extras.items() if name in further.cell_fields}
        by_node = {name: v for name, v in answer.extras.items() if name in further.node_fields}
    problem.release()
    by_node |= {name: V.values(function) for name, function in functions.items()}
    by_node |= problem.target.at_nodes(V, problem.cell_data)
    if exact := problem.target.exact:
        by_node["u_exact"], by_node["z_exact"] = exact.values(V.nodes.T)
    return outcome, arrays_of(last, with_mesh=True) | in_file_order(problem, by_node, by_cell)
