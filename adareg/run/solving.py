"""Runs a job: hands its problem, its identity and its case to the core's runner."""

import os
from pathlib import Path

from adareg.case.job import Job
from adareg.run.progress import displaying
from adareg.run.start import starting_problem
from pipeline_src.errors import InputError
from pipeline_src.parallel.root import on_root, require_agreement
from pipeline_src.run.outcome import Outcome
from pipeline_src.run.recorder import Origin
from pipeline_src.run.runner import run, running
from pipeline_src.storage.checkpoint import checkpoint_folder


def _refuse_inputs(job: Job, *outputs: Path) -> None:
    for path in filter(Path.exists, outputs):
        if any(os.path.samefile(path, source) for source in job.files.paths):
            raise InputError(f"{path}: is an input of this run. Name another file for the output.")


def run_job(
    job: Job,
    output: Path,
    progress: bool,
    converged_to: Path | None = None,
    stopped_to: Path | None = None,
) -> Outcome:
    """Solve it into a run file. The paths are as for the core's `run`."""
    comm = job.comm
    require_agreement(comm, "outputs", output.resolve())
    attributes = {"source": job.files.source}
    if job.files.inferred:
        attributes["inferred"] = "\n".join(job.files.inferred)
    estimators = ["alpha"] if job.case.adapt.refine == "none" else ["alpha", "h"]
    with running(comm, job.warnings), job.own_code.in_petsc(checkpoint_folder(output)):
        on_root(comm, lambda: _refuse_inputs(job, output, stopped_to or output))
        outcome = run(
            starting_problem(job),
            output,
            origin=Origin(job.files.identity, attributes, job.warnings, job.own_code),
            limits=job.limits,
            display=displaying(estimators) if progress and comm.size == 1 else None,
            converged_to=converged_to,
            stopped_to=stopped_to,
        )
    if outcome.converged and stopped_to not in (None, converged_to or output) and comm.rank == 0:
        Path(str(stopped_to)).unlink(missing_ok=True)
    return outcome
