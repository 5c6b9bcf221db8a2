"""The Python interface. Its imports are deferred, so that `import adareg` is instant."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
import os
from pathlib import Path
import shutil
import tempfile
from typing import TYPE_CHECKING, Any
import warnings

from adareg.dolfinx_check import require_dolfinx
from pipeline_src.errors import InputError, NotConvergedWarning, logger
from pipeline_src.run.startup import unjoined_message, unjoined_tasks

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    import xarray as xr

    from adareg.storage.run import Run


type AnyPath = str | os.PathLike[str]


def solve(
    case: Mapping[str, Any] | AnyPath, output: AnyPath | None = None, *, progress: bool = True
) -> xr.DataTree:
    """Run one case, and return the data that `adareg solve` writes.

    Args:
        case: The keys of a case file, or the path of one. `domain` may also be a DOLFINx mesh,
            and `target` a UFL expression or a function of points of shape (3, n). `adapt.strategy`,
            `adapt.marking` and `adapt.estimator` may be functions of a step, and so may `record`.
            `scheme` may be the function itself.
        output: Keep the run in this file and read it lazily. Without it, all of the run is
            returned in memory.
        progress: Show a progress display if standard error is a terminal.

    A run that stops short is returned too, with a `NotConvergedWarning` and the cause in
    `attrs["status"]`. Bad input raises `InputError`. Under MPI, call this on every rank.
    """
    require_dolfinx()

    import xarray as xr

    from adareg.case.job import prepare
    from adareg.run.solving import run_job
    from pipeline_src.parallel.root import on_root

    if tasks := unjoined_tasks():  # a script may well give each task a case of its own
        logger.warning(unjoined_message(tasks))
    job = prepare(case)
    if output is not None:
        outcome = run_job(job, Path(output), progress)
        tree = xr.open_datatree(output, engine="netcdf4")
    else:
        folder = Path(on_root(job.comm, lambda: tempfile.mkdtemp(prefix="adareg-")))
        try:
            outcome = run_job(job, folder / "run.nc", progress)
            tree = on_root(job.comm, lambda: _in_memory(folder / "run.nc"))
        finally:
            if job.comm.rank == 0:
                shutil.rmtree(folder, ignore_errors=True)
    if not outcome.converged:
        warnings.warn(f"{outcome.status}: {outcome.reason}", NotConvergedWarning, stacklevel=2)
    return tree


def _in_memory(path: Path) -> xr.DataTree:
    import xarray as xr

    with xr.open_datatree(path, engine="netcdf4") as tree:
        return xr.DataTree.from_dict({node.path: node.to_dataset().load() for node in tree.subtree})


def _opened(run: xr.DataTree | AnyPath) -> AbstractContextManager[Run]:
    from adareg.storage.run import Run

    if isinstance(run, str | os.PathLike):
        return Run.open(Path(run))
    if not (hasattr(run, "subtree") and "case" in run.attrs):
        given = type(run).__name__
        raise InputError(f"run: must be what `solve` returned, or a path, not {given}.")
    return nullcontext(Run(run))


class _Text(str):
    """A notebook shows it as it reads, and not in quotes."""

    def __repr__(self) -> str:
        return str(self)


def summary(run: xr.DataTree | AnyPath) -> str:
    """What `adareg info` prints, of what `solve` returned or of a run file."""
    from adareg.report.summary import describe

    with _opened(run) as stored:
        return _Text(describe(stored))


def plot(run: xr.DataTree | AnyPath) -> Figure:
    """The control, the state that it achieves and the miss, of what `solve` returned or of a file.

    A notebook shows the figure, and its `savefig` writes it.
    """
    from adareg.plots.answer.page import answer
    from adareg.plots.style import drawing

    with _opened(run) as stored, drawing() as figure:
        answer(figure, stored)
    return figure


def open_experiment(results: AnyPath, name: str) -> xr.Dataset:
    """The histories and the results of an experiment's runs, with a dimension for each swept key.

    Args:
        results: The workflow's folder of results.
        name: The experiment's, as in the config.

    The runs are those that the config had when the experiment was last built. Histories are padded
    with NaN. If a run stopped short or is missing, `status` says so, and there is a warning.
    """
    from adareg.report.experiment import experiment_dataset

    return experiment_dataset(Path(results), name)


def read_iteration(run: xr.DataTree | AnyPath, iteration: int) -> xr.Dataset:
    """The mesh and the fields of one iteration, read without loading the others.

    Args:
        run: What `solve` returned, or the path of a run file.
        iteration: Counted from 0; negative numbers count from the end.
    """
    import xarray as xr

    from pipeline_src.storage.layout import dimensions, long_name_of

    with _opened(run) as stored:
        data = stored.iteration(iteration)
        cell_fields = stored.cell_fields
        long_names = {name: long_name_of(name, cell_fields) for name in data}
        number = iteration % stored.n_solves
        variables = {
            name: (dimensions(name, cell_fields), values, {"long_name": long_names[name]})
            for name, values in data.items()
        }
        attributes = {"iteration": number, "mesh": stored.mesh_number(number)}
        return xr.Dataset(variables, attrs=attributes)
