"""Runs a job: passes the loop's iterations to storage and to the progress display."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from pipeline_src import provenance
from pipeline_src.errors import InputError, Stopped
from pipeline_src.inputs.cells import Mesh, reference_corners
from pipeline_src.job import Job
from pipeline_src.numerics.control import controls
from pipeline_src.numerics.discretisation import Discretisation
from pipeline_src.numerics.forms import lagrange
from pipeline_src.numerics.loop import Iteration, iterate, starting_alpha_h
from pipeline_src.numerics.parallel import aborting_on_bugs, on_root
from pipeline_src.numerics.partition import Partition
from pipeline_src.numerics.survey import survey
from pipeline_src.progress import reporting
from pipeline_src.storage.checkpoint import PartialRun
from pipeline_src.storage.layout import Snapshot

logger = logging.getLogger("pipeline_src")


@dataclass
class Outcome:
    status: str = "converged"
    reason: str = "both tolerances were met."
    history: dict[str, Any] = field(default_factory=dict)
    """Of the last iteration."""
    scalars: dict[str, float] = field(default_factory=dict)

    @property
    def converged(self) -> bool:
        return self.status == "converged"


def run(
    job: Job, output: Path, stopped_output: Path | None = None, progress: bool = True
) -> Outcome:
    """A run that stops short goes to `stopped_output`, if that is given."""
    comm, cell_type = job.comm, job.mesh.cell_type
    # The loop checks for overflow itself, and says more about it than NumPy's warnings.
    with aborting_on_bugs(comm), np.errstate(all="ignore"), ExitStack() as stack:
        on_root(comm, lambda: _check_outputs(job, output, stopped_output))
        problem = _starting_problem(job)
        partial: PartialRun  # on rank 0 alone

        def open_partial() -> Snapshot | None:
            nonlocal partial
            nodes = lagrange(cell_type, job.case.degree).basix_element.points
            partial = PartialRun(output, job.identity, cell_type, nodes)
            stack.callback(partial.close)
            return partial.replay()

        stored = on_root(comm, open_partial)
        estimators = ["alpha"] if job.case.adapt.refine == "none" else ["alpha", "h"]
        report = stack.enter_context(reporting(estimators, progress and comm.size == 1))
        if stored is None:
            iterations = iterate(problem, starting_alpha_h(job.case, len(job.mesh.cells)))
        else:
            iterations = _resumed(job, stored)
        del problem

        def store(snapshot: Snapshot) -> None:
            on_root(comm, lambda: partial.append(snapshot))
            if comm.rank == 0:
                report(snapshot.history)

        outcome, last = _consume(iterations, store, stored)
        final = _final_fields(job, last, outcome) if last else {}
        destination = output if outcome.converged else stopped_output or output
        on_root(
            comm,
            lambda: partial.finish(destination, _attributes(job, outcome), outcome.scalars, final),
        )
    if outcome.converged and stopped_output and comm.rank == 0:
        stopped_output.unlink(missing_ok=True)
    return outcome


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
    return iterate(Discretisation(job.case, job.target, partition, sampling), alpha_h, number)


def _consume(
    iterations: Iterator[Iteration], store: Callable[[Snapshot], None], stored: Snapshot | None
) -> tuple[Outcome, Iteration | None]:
    outcome, last = Outcome(history=stored.history if stored else {}), None
    try:
        for last in iterations:
            if last.number > outcome.history.get("iteration", -1):
                new_mesh = len(last.alpha_h) != outcome.history.get("n_cells")
                snapshot = _snapshot(last, new_mesh)
                store(snapshot)
                outcome.history = snapshot.history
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
        "revision": provenance.revision(),
        "ranks": job.comm.size,
        **{f"{name}_version": version or "unknown" for name, version in versions.items()},
    }
