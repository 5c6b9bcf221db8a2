"""Runs a job: starts or resumes the loop, and passes its iterations to storage."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack
from mmap import MAP_PRIVATE, mmap
from pathlib import Path
from typing import Any

import numpy as np

from pipeline_src.errors import InputError, Stopped, keeping_warnings, logger
from pipeline_src.fem.parallel.exchange import Lookup
from pipeline_src.fem.parallel.root import aborting_on_bugs, collecting, deal, on_root
from pipeline_src.fem.partition import lagrange
from pipeline_src.geometry.cells import Mesh, reference_corners
from pipeline_src.linear.krylov import Report
from pipeline_src.method.formulations import FORMULATIONS
from pipeline_src.method.loop import Iteration, iterate, starting_alpha_h
from pipeline_src.method.problem import History, Problem, Solution
from pipeline_src.run import records
from pipeline_src.run.job import Job
from pipeline_src.run.limits import stopping_without_memory
from pipeline_src.run.outcome import Outcome
from pipeline_src.run.start import distributed, starting_problem
from pipeline_src.storage.checkpoint import PartialRun
from pipeline_src.storage.layout import Pieces

RESERVE = 2**26
"""Bytes of address space set aside, so that the file can be closed if the memory runs out."""

Row = dict[str, Any]
Display = Callable[[list[str]], AbstractContextManager[Callable[[Row], None]]]
"""Given the estimators in play, provides a function to call with each iteration's history."""


def run(
    job: Job,
    output: Path,
    display: Display | None = None,
    finished: Path | None = None,
    stopped: Path | None = None,
) -> Outcome:
    """The run grows beside `output`, and goes there unless another place is given for its kind."""
    comm = job.comm
    cell_type = job.block.cell_type
    finished = finished or output
    stopped = stopped or output
    # The loop checks for overflow itself, and says more about it than NumPy's warnings.
    with aborting_on_bugs(comm), np.errstate(all="ignore"), ExitStack() as stack:
        stack.enter_context(keeping_warnings(job.warnings))
        on_root(comm, lambda: _check_outputs(job, output, stopped))
        problem = starting_problem(job)
        history: list[Row] = []
        iterations = _started(job, problem, history)
        inherited = list(problem.cell_data.by_cell)
        del problem
        partial: PartialRun  # on rank 0 alone

        def open_partial() -> list[Row]:
            nonlocal partial
            nodes = lagrange(cell_type, job.case.degree).basix_element.points
            partial = PartialRun(
                output,
                job.files.identity,
                cell_type,
                nodes,
                job.warnings,
                records.has_sets(job.fields),
            )
            stack.callback(partial.close)
            return partial.replay()

        outcome = Outcome(reason=records.success(job.case))
        if stored := on_root(comm, open_partial):
            outcome.history = stored[-1]
            history += stored[:-1]
            iterations = _resumed(job, stored, history, inherited, lambda n: partial.stored(n))
        estimators = ["alpha"] if job.case.adapt.refine == "none" else ["alpha", "h"]
        show = stack.enter_context(display(estimators)) if display and comm.size == 1 else None

        def store(iteration: Iteration) -> None:
            if iteration.number < len(stored):  # solved again, to resume
                history.append(stored[-1])
                return
            row = records.history(iteration)
            arrays = records.arrays(iteration, row["n_cells"] != outcome.history.get("n_cells"))
            collecting(comm, arrays, lambda rows: partial.append(row, rows, iteration.is_last))
            outcome.history = row
            history.append(row)
            if comm.rank == 0:
                logger.info(records.log_line(row))
            if show:
                show(row)

        with mmap(-1, RESERVE, MAP_PRIVATE):
            last = _consume(job, iterations, store, outcome)
        final = records.final_arrays(last, outcome, history) if last else {}
        destination = finished if outcome.converged else stopped
        collecting(
            comm,
            final,
            lambda rows: partial.finish(
                destination, records.attributes(job, outcome), outcome.results, rows
            ),
        )
        if outcome.is_final and comm.rank == 0:
            partial.discard()
    if outcome.converged and stopped != finished and comm.rank == 0:
        stopped.unlink(missing_ok=True)
    return outcome


def _check_outputs(job: Job, *outputs: Path | None) -> None:
    for path in filter(None, outputs):
        if path.is_dir():
            raise InputError(f"{path}: is a folder. Name a file, such as {path / 'run.nc'}.")
        if path.exists() and any(os.path.samefile(path, source) for source in job.files.paths):
            raise InputError(f"{path}: is an input of this run. Name another file for the output.")


def _started(job: Job, problem: Problem, history: History) -> Iterator[Iteration]:
    iterations = iterate(problem, starting_alpha_h(problem), history, job.limits.refine)
    del problem
    yield from iterations


def _resumed(
    job: Job, rows: History, history: History, inherited: list[str], stored: Callable[[int], Pieces]
) -> Iterator[Iteration]:
    """The loop from the last stored iteration, which is solved again to decide the next step."""
    comm = job.comm
    last = rows[-1]
    cell_type = job.block.cell_type
    number = last["iteration"]
    n_cells = last["n_cells"]
    with_mesh = min(row["iteration"] for row in rows if row["n_cells"] == n_cells)
    if comm.rank == 0:
        logger.warning("Resuming from iteration %d.", number)

    def dealt(name: str, iteration: int, n_rows: int = n_cells) -> np.ndarray:
        pieces = stored(iteration) if comm.rank == 0 else []
        return deal(comm, (piece for key, piece in pieces if key == name), n_rows)

    x = dealt("nodes", with_mesh, last["n_vertices"])
    corners = dealt("cell_nodes", with_mesh)[:, : len(reference_corners(cell_type))]
    by_cell = {name: dealt(name, with_mesh) for name in inherited}
    cells, cell_data = distributed(Mesh(cell_type, x, corners), by_cell, job)
    problem = FORMULATIONS[job.case.formulation](job.case, job.fields, cells, cell_data)
    V = problem.V
    guess = None
    if problem.is_nonlinear:
        u, z = (dealt(name, number, V.node_map.size_global) for name in ("u", "z"))
        in_place = Lookup(comm, len(u), V.ordering.places)
        guess = Solution(V.function(in_place(u)), V.function(in_place(z)), Report("", 0, 0))
    alpha_h = cells.from_input(dealt("alpha_h", number))
    return iterate(problem, alpha_h, history, job.limits.refine, guess)


def _consume(
    job: Job, iterations: Iterator[Iteration], store: Callable[[Iteration], None], outcome: Outcome
) -> Iteration | None:
    """Returns the last iteration that is stored."""
    last = None
    try:
        with stopping_without_memory(job.comm):
            for iteration in iterations:
                store(iteration)
                last = iteration
    except Stopped as stop:
        outcome.status = stop.status
        outcome.reason = stop.reason
    return last
