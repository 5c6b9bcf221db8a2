"""One run from start to end: the loop, within its limits, into a NetCDF file."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from mmap import MAP_PRIVATE, mmap
from pathlib import Path

from mpi4py import MPI
import numpy as np

from pipeline_src.errors import InputError, Stopped, keeping_warnings
from pipeline_src.loop import iterate
from pipeline_src.parallel.root import aborting_on_bugs, on_root
from pipeline_src.problem import Problem, Row
from pipeline_src.run.limits import Limits, stopping_without_memory
from pipeline_src.run.outcome import Outcome
from pipeline_src.run.recorder import Origin, Recorder, ending, resumed

RESERVE = 2**26
"""Bytes of address space set aside, so that the file can be closed if the memory runs out."""


@contextmanager
def running(comm: MPI.Comm, warnings: list[str]) -> Iterator[None]:
    """Keep the warnings in this list, and end all ranks if a bug strikes one."""
    # The loop checks for overflow itself, and says more about it than NumPy's warnings.
    with aborting_on_bugs(comm), np.errstate(all="ignore"), keeping_warnings(warnings):
        yield


def _refuse_folders(*paths: Path) -> None:
    for path in filter(Path.is_dir, paths):
        raise InputError(f"{path}: is a folder. Name a file, such as {path / 'run.nc'}.")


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
        loop = resumed(problem, recorder, refine) if recorder.rows else iterate(problem, refine)
        try:
            with mmap(-1, RESERVE, MAP_PRIVATE), stopping_without_memory(comm):
                for iteration in loop:
                    recorder.append(iteration)
                    show(iteration.row)
                    last = iteration
                    problem = iteration.problem  # which frees the starting mesh
        except Stopped as stop:
            outcome = Outcome(stop.status, stop.reason)
        outcome, final = ending(last, outcome) if last else (outcome, {})
        destination = converged_to if outcome.converged else stopped_to
        recorder.finish(destination or output, outcome, final)
    return outcome
