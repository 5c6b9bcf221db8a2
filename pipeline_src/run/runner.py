"""One run from start to end: the loop, within its limits, into a NetCDF file."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import replace
from mmap import MAP_PRIVATE, mmap
from pathlib import Path

from mpi4py import MPI
import numpy as np

from pipeline_src.errors import InputError, Stopped, keeping_warnings
from pipeline_src.iteration import Iteration
from pipeline_src.loop import Refiner, iterate
from pipeline_src.parallel.root import aborting_on_bugs, on_root
from pipeline_src.problem import Problem, Row
from pipeline_src.run.arrays import Blocks
from pipeline_src.run.ending import ending
from pipeline_src.run.limits import Limits, stopping_without_memory
from pipeline_src.run.outcome import Outcome
from pipeline_src.run.recorder import Origin, Recorder
from pipeline_src.run.resuming import resumed
from pipeline_src.run.stopwatch import Stopwatch

RESERVE = 2**26
"""Bytes of address space set aside, so that the file can be closed if the memory runs out."""


@contextmanager
def running(comm: MPI.Comm, warnings: list[str]) -> Iterator[None]:
    """Keep the warnings in this list, and end all ranks if a bug strikes one."""
    # The loop checks for overflow itself, and says more about it than NumPy's warnings.
    with aborting_on_bugs(comm), np.errstate(all="ignore"), keeping_warnings(warnings):
        yield


def _refuse_folders(*paths: Path) -> None:
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path}: is a folder. Name a file, such as {path / 'run.nc'}.")


def _recorded(first: Problem, recorder: Recorder, refine: Refiner) -> Iterator[Iteration]:
    """The loop, from the beginning or from where it was killed. Each iteration is stored."""
    stopwatch = Stopwatch()
    if recorder.rows:
        problem, alpha_h, guess = resumed(first, recorder)
        loop = iterate(problem, refine, recorder.rows[:-1], alpha_h, guess, stopwatch.timed)
        del problem, alpha_h, guess
    else:
        loop = iterate(first.tuned(()), refine, timed=stopwatch.timed)
    del first  # only the loop may hold a mesh, or its memory is never freed
    for iteration in loop:
        recorder.append(iteration, stopwatch.times)
        yield iteration
        stopwatch.restart()


def run(
    problem: Problem,
    output: str | Path,
    *,
    origin: Origin | None = None,
    limits: Limits | None = None,
    display: AbstractContextManager[Callable[[Row], None]] | None = None,
    converged_to: Path | None = None,
    stopped_to: Path | None = None,
) -> Outcome:
    """Run the adaptive loop, and write a run file whether it converges or not.

    Args:
        problem: The problem on the starting mesh.
        output: The run file. It grows in the folder `OUTPUT.partial`.
        origin: Its identity and its further attributes.
        limits: The memory that the run may take, if that was measured earlier.
        display: Provides a function to call with each iteration's row.
        converged_to: Where the file goes instead, if the run converges.
        stopped_to: Where it goes instead, if the run stops short.
    """
    comm = problem.mesh.comm
    output = Path(output)
    origin = origin or Origin()
    refine = (limits or Limits(comm)).refine
    on_root(comm, lambda: _refuse_folders(output, stopped_to or output))
    with (
        running(comm, origin.warnings),
        closing(Recorder(problem, output, origin)) as recorder,
        display or nullcontext(lambda row: None) as show,
    ):
        outcome = Outcome("converged", problem.success)
        last = None
        try:
            with mmap(-1, RESERVE, MAP_PRIVATE), stopping_without_memory(comm):
                for iteration in _recorded(problem, recorder, refine):
                    show(iteration.row)
                    last = iteration
                    problem = iteration.problem  # which frees the starting mesh
        except Stopped as stop:
            outcome = Outcome(stop.status, stop.reason)
        final: Blocks = {}
        if last:
            outcome, final = ending(last, replace(outcome, history=recorder.rows[-1]))
        destination = converged_to if outcome.converged else stopped_to
        recorder.finish(destination or output, outcome, final)
    return outcome
