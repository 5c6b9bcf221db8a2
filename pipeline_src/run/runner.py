"""Runs a job: passes the loop's iterations to storage and to the progress display."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from mmap import MAP_PRIVATE, mmap
from pathlib import Path
from time import perf_counter
from typing import Any

from mpi4py import MPI

import numpy as np

from pipeline_src.errors import InputError, Stopped, keeping_warnings
from pipeline_src.mesh.cells import Mesh, reference_corners
from pipeline_src.numerics.control import controls
from pipeline_src.numerics.discretisation import Discretisation
from pipeline_src.numerics.forms import lagrange
from pipeline_src.numerics.loop import Iteration, iterate, starting_alpha_h
from pipeline_src.numerics.parallel import aborting_on_bugs, on_root
from pipeline_src.numerics.partition import Partition
from pipeline_src.numerics.survey import survey
from pipeline_src.run.job import Job
from pipeline_src.run.limits import REMEDY, is_out_of_memory
from pipeline_src.run.outcome import STOPPED_SHORT, Outcome
from pipeline_src.storage import provenance
from pipeline_src.storage.checkpoint import PartialRun
from pipeline_src.storage.layout import Snapshot

logger = logging.getLogger("pipeline_src")


RESERVE = 2**26
"""Bytes of address space set aside, so that the file can be closed if the memory runs out."""

Row = dict[str, Any]
Display = Callable[[list[str]], AbstractContextManager[Callable[[Row], None]]]
"""Given the estimators in play, provides a function to call with each iteration's history."""


def _log_line(row: Row) -> str:
    line = (
        "iteration {iteration:3d}  vertices {n_vertices:8,d}  eta_h {eta_h:.4e}  "
        "eta_alpha {eta_alpha:.4e}  alpha_h {alpha_h_min:.1e} to {alpha_h_max:.1e}  "
        "{solver} ({solver_iterations})"
    ).format_map(row)
    return line + (f"  error {row['error']:.4e}" if "error" in row else "")


def run(
    job: Job,
    output: Path,
    display: Display | None = None,
    finished: Path | None = None,
    stopped: Path | None = None,
) -> Outcome:
    """The run grows beside `output`, and goes there unless another place is given for its kind."""
    comm, cell_type = job.comm, job.mesh.cell_type
    finished, stopped = finished or output, stopped or output
    # The loop checks for overflow itself, and says more about it than NumPy's warnings.
    with aborting_on_bugs(comm), np.errstate(all="ignore"), ExitStack() as stack:
        stack.enter_context(keeping_warnings(job.warnings))
        on_root(comm, lambda: _check_outputs(job, output, stopped))
        problem = _starting_problem(job)
        partial: PartialRun  # on rank 0 alone

        def open_partial() -> Snapshot | None:
            nonlocal partial
            nodes = lagrange(cell_type, job.case.degree).basix_element.points
            partial = PartialRun(output, job.identity, cell_type, nodes, job.warnings)
            stack.callback(partial.close)
            return partial.replay()

        stored = on_root(comm, open_partial)
        estimators = ["alpha"] if job.case.adapt.refine == "none" else ["alpha", "h"]
        show = stack.enter_context(display(estimators)) if display and comm.size == 1 else None
        if stored is None:
            alpha_h = starting_alpha_h(job.case, len(job.mesh.cells))
            iterations = iterate(problem, alpha_h, job.limits)
        else:
            iterations = _resumed(job, stored)
        del problem

        def store(snapshot: Snapshot) -> None:
            on_root(comm, lambda: partial.append(snapshot))
            if comm.rank == 0:
                logger.info(_log_line(snapshot.history))
            if show:
                show(snapshot.history)

        with mmap(-1, RESERVE, MAP_PRIVATE):
            outcome, last = _consume(iterations, store, stored, comm)
            final = _final_fields(job, last, outcome) if last else {}
        destination = finished if outcome.converged else stopped
        on_root(
            comm,
            lambda: partial.finish(destination, _attributes(job, outcome), outcome.scalars, final),
        )
        if outcome.is_final and comm.rank == 0:
            partial.discard()
    if outcome.converged and stopped != finished and comm.rank == 0:
        stopped.unlink(missing_ok=True)
    return outcome


@contextmanager
def _stopping_without_memory(comm: MPI.Comm) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not is_out_of_memory(error):
            raise
        if comm.size == 1:
            raise Stopped("out_of_memory", f"the memory ran out. {REMEDY}") from None
        # The other ranks wait in a collective call, so there is no orderly way to end.
        logger.error("Rank %d ran out of memory. The same command resumes. %s", comm.rank, REMEDY)
        comm.Abort(STOPPED_SHORT)


def _check_outputs(job: Job, *outputs: Path | None) -> None:
    for path in filter(None, outputs):
        if path.is_dir():
            raise InputError(f"{path}: is a folder. Name a file, such as {path / 'run.nc'}.")
        if path.exists() and any(os.path.samefile(path, source) for source in job.inputs):
            raise InputError(f"{path}: is an input of this run. Name another file for the output.")


def _starting_problem(job: Job) -> Discretisation:
    partition = Partition.of(job.mesh, job.comm)
    try:
        sampling = survey(job.target, partition, job.case.degree)
    except InputError as error:
        raise InputError(f"{job.document.place(('target',))}: {error}") from None
    return Discretisation(job.case, job.target, partition, sampling)


def _resumed(job: Job, stored: Snapshot) -> Iterator[Iteration]:
    """The loop from the last stored iteration, which is solved again to decide the next step."""
    number, arrays, cell_type = stored.history["iteration"], stored.arrays, job.mesh.cell_type
    if job.comm.rank == 0:
        logger.warning("Resuming from iteration %d.", number)
    x = arrays["nodes"][: stored.history["n_vertices"]]
    cells = arrays["cell_nodes"][:, : len(reference_corners(cell_type))]
    partition = Partition.of(Mesh(cell_type, x, cells), job.comm)
    sampling, alpha_h = map(partition.from_input_order, (arrays["sampling"], arrays["alpha_h"]))
    return iterate(
        Discretisation(job.case, job.target, partition, sampling), alpha_h, job.limits, number
    )


def _consume(
    iterations: Iterator[Iteration],
    store: Callable[[Snapshot], None],
    stored: Snapshot | None,
    comm: MPI.Comm,
) -> tuple[Outcome, Iteration | None]:
    outcome, last = Outcome(history=stored.history if stored else {}), None
    try:
        with _stopping_without_memory(comm):
            for iteration in iterations:
                if iteration.number > outcome.history.get("iteration", -1):
                    new_mesh = len(iteration.alpha_h) != outcome.history.get("n_cells")
                    snapshot = _snapshot(iteration, new_mesh)
                    store(snapshot)
                    outcome.history = snapshot.history
                last = iteration
    except Stopped as stop:
        outcome.status, outcome.reason = stop.status, stop.reason
    return outcome, last


def _snapshot(iteration: Iteration, new_mesh: bool) -> Snapshot:
    problem, solution, alpha_h = iteration.problem, iteration.solution, iteration.alpha_h
    history = {
        "iteration": iteration.number,
        **iteration.totals,
        "tol_h": iteration.tolerance("h") if problem.case.adapt.refine != "none" else np.inf,
        "tol_alpha": iteration.tolerance("alpha"),
        "n_vertices": problem.partition.n_vertices,
        "n_cells": len(alpha_h),
        "n_dofs": 2 * problem.space.size,
        "alpha_h_min": float(alpha_h.min()),
        "alpha_h_max": float(alpha_h.max()),
        "alpha_h_mean": float(np.average(alpha_h, weights=problem.volumes)),
        "solver": solution.report.method,
        "solver_iterations": solution.report.iterations,
        "solver_residual": solution.report.residual,
        **{f"time_{step}": seconds for step, seconds in iteration.seconds.items()},
    }
    arrays = _solution_arrays(iteration) | {
        "eta_h": iteration.cell_eta_h.astype(np.float32),
        "eta_alpha": iteration.cell_eta_alpha.astype(np.float32),
    }
    if new_mesh:
        nodes, cell_nodes = problem.space.whole
        arrays |= {"nodes": nodes, "cell_nodes": cell_nodes, "sampling": problem.sampling}
    return Snapshot(history, arrays)


def _solution_arrays(iteration: Iteration) -> dict[str, np.ndarray]:
    gather, solution = iteration.problem.space.gather, iteration.solution
    return {"u": gather(solution.u), "z": gather(solution.z), "alpha_h": iteration.alpha_h}


def _final_fields(job: Job, last: Iteration, outcome: Outcome) -> dict[str, np.ndarray]:
    """Also completes the outcome: the costs, or the reason why there are none."""
    space = last.problem.space
    nodes, cell_nodes = space.whole
    final = _solution_arrays(last) | {"nodes": nodes, "cell_nodes": cell_nodes}
    final["target"] = np.asarray(job.target.d(nodes.T), dtype=float)
    if job.target.exact:
        final["u_exact"], final["z_exact"] = job.target.exact.values(nodes.T)
    started = perf_counter()
    try:
        with _stopping_without_memory(job.comm):
            optimum, projected = controls(last)
    except Stopped as stop:
        if outcome.converged:
            outcome.status, outcome.reason = stop.status, f"for the control, {stop.reason}"
        return final | dict.fromkeys(["f", "f_projected"], np.full(len(nodes), np.nan))
    outcome.scalars = {
        "cost": optimum.cost,
        "misfit": optimum.misfit,
        "control_norm": optimum.norm,
        "cost_projected": projected.cost,
        "time_control": perf_counter() - started,
    }
    fields = {"f": optimum.f, "f_projected": projected.f, "u_achieved": optimum.state}
    return final | {name: space.gather(function) for name, function in fields.items()}


def _attributes(job: Job, outcome: Outcome) -> dict[str, Any]:
    from dolfinx import __version__ as dolfinx_version
    from petsc4py import __version__ as petsc_version

    libraries = ["adareg", "fenics-basix", "fenics-ffcx", "fenics-ufl", "numpy", "netCDF4"]
    versions = {
        name.removeprefix("fenics-"): provenance.installed_version(name) for name in libraries
    }
    versions |= {"dolfinx": dolfinx_version, "petsc": petsc_version}
    return {
        "status": outcome.status,
        "reason": outcome.reason,
        "case": job.case.to_json(),
        "cell_type": job.mesh.cell_type,
        "identity": job.identity,
        "warnings": "\n".join(job.warnings),
        "revision": provenance.revision(),
        "ranks": job.comm.size,
        **{f"{name}_version": version or "unknown" for name, version in versions.items()},
    }
