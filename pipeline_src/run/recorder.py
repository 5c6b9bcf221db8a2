"""What is stored of a run, its passing to rank 0, and back in order to resume.

Arrays are this rank's block of the file's.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
import json
from pathlib import Path
from typing import Any
from uuid import uuid4
import weakref

import numpy as np

from pipeline_src.errors import Stopped, logger, warn
from pipeline_src.fem import DistributedMesh, lagrange
from pipeline_src.fem.jit import clock
from pipeline_src.geometry.cells import Mesh, reference_corners
from pipeline_src.iteration import Iteration
from pipeline_src.loop import Refiner, iterate
from pipeline_src.parallel.exchange import Lookup
from pipeline_src.parallel.root import collecting, deal, on_root
from pipeline_src.problem import Answer, Problem, Row, Solution
from pipeline_src.run.limits import stopping_without_memory
from pipeline_src.run.outcome import Outcome
from pipeline_src.storage.checkpoint import PartialRun
from pipeline_src.storage.versions import library_versions, revision

type Fields = dict[str, np.ndarray]


def _log_line(iteration: Iteration) -> str:
    """One line that shows how far the run is."""
    return (
        "iteration {iteration:3d}  vertices {n_vertices:8,d}  eta_h {eta_h:.4e}  "
        "eta_alpha {eta_alpha:.4e}  alpha_h {alpha_h_min:.1e} to {alpha_h_max:.1e}  "
        "{solver} ({solver_iterations})"
    ).format_map(iteration.row) + iteration.problem.remark(iteration.row)


def _in_file_order(problem: Problem, by_node: Fields, by_cell: Fields) -> Fields:
    nodes = {name: problem.V.ordering.sorted(values) for name, values in by_node.items()}
    return nodes | {name: problem.mesh.ordering.sorted(values) for name, values in by_cell.items()}


def _arrays(iteration: Iteration, with_mesh: bool) -> Fields:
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
    return outcome, _arrays(last, with_mesh=True) | _in_file_order(problem, by_node, by_cell)


@dataclass(frozen=True)
class Origin:
    """What a run file says of how it came about, beyond what the problem knows."""

    identity: str = field(default_factory=lambda: uuid4().hex[:16])
    """A killed run is resumed only by one of the same identity. By default, none is."""
    attributes: Mapping[str, Any] = field(default_factory=dict)
    """These take the place of the file's own."""
    warnings: list[str] = field(default_factory=list)
    """Those so far. The run adds its own."""


class Recorder:
    """A run file in the making. Every rank has to make the same calls."""

    def __init__(self, problem: Problem, output: Path, origin: Origin) -> None:
        cell_type = problem.mesh.cell_type
        self._comm = comm = problem.mesh.comm
        self._origin = origin
        self._last_mesh: Callable[[], DistributedMesh | None] = lambda: None
        case = {"domain": {"python": "mesh"}, "target": dict(problem.target.settings)}
        self._attributes = {
            "case": json.dumps(case | problem.parameters.as_case(), sort_keys=True),
            "formulation": problem.formulation,
            "cell_type": cell_type,
            "identity": origin.identity,
            "source": "",
            "ranks": comm.size,
            **origin.attributes,
        }
        self._partial = PartialRun(output, origin.identity, origin.warnings)
        nodes = lagrange(cell_type, problem.parameters.degree).basix_element.points
        start = partial(self._partial.open, cell_type, nodes, problem.further_variables)
        self.rows: list[Row] = [*on_root(comm, start)]
        """The history that is stored. At first, that is what a killed run has left."""

    def stored(self, name: str, number: int, n_rows: int) -> np.ndarray:
        """This rank's block of the first rows of an array of a stored iteration."""
        pieces = self._partial.stored(number) if self._comm.rank == 0 else []
        return deal(self._comm, (piece for key, piece in pieces if key == name), n_rows)

    def first_on_last_mesh(self) -> int:
        """The number of the iteration with which the last mesh is stored."""
        return on_root(self._comm, lambda: self._partial.writer.first_on_last_mesh())

    def append(self, iteration: Iteration) -> None:
        """Store an iteration and log it, unless it was only solved again in order to resume."""
        is_new_mesh = iteration.problem.mesh is not self._last_mesh()
        self._last_mesh = weakref.ref(iteration.problem.mesh)
        if iteration.number < len(self.rows):
            return
        arrays = _arrays(iteration, is_new_mesh)
        store = partial(self._partial.append, iteration.row, is_last=iteration.is_last)
        collecting(self._comm, arrays, store)
        self.rows.append(iteration.row)
        if self._comm.rank == 0:
            logger.info(_log_line(iteration))

    def finish(self, destination: Path, outcome: Outcome, final: Fields) -> None:
        """Complete the file and put it in place. Checkpoints stay if another try could go on."""

        def write(whole: dict[str, Any]) -> None:
            attributes = {
                "status": outcome.status,
                "reason": outcome.reason,
                **self._attributes,
                "warnings": "\n".join(self._origin.warnings),
                "revision": revision(),
                **library_versions(),
            }
            self._partial.finish(destination, attributes, outcome.results, whole)
            if outcome.is_final:
                self._partial.discard()

        collecting(self._comm, final, write)

    def close(self) -> None:
        """Give up the file and its lock."""
        self._partial.close()


def resumed(first: Problem, recorder: Recorder, refine: Refiner) -> Iterator[Iteration]:
    """The loop from the last stored iteration, which is solved again to decide the next step.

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

    guess = None
    if problem.is_nonlinear:
        V = problem.V
        u, z = (recorder.stored(name, number, V.node_map.size_global) for name in ("u", "z"))
        in_place = Lookup(comm, len(u), V.ordering.places)
        guess = Solution(V.function(in_place(u)), V.function(in_place(z)))
    alpha_h = problem.mesh.from_input(recorder.stored("alpha_h", number, n_cells))
    return iterate(problem, refine, earlier, alpha_h, guess)
