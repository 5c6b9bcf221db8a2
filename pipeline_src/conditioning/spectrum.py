"""A spectrum file: the extreme eigenvalues of a run's iterations."""

import logging
from collections.abc import Callable, Iterable
from pathlib import Path

from mpi4py import MPI

import netCDF4
import numpy as np
from petsc4py import PETSc

from pipeline_src.conditioning.eigenvalues import MAX_RESTARTS, largest_modulus, smallest_modulus
from pipeline_src.errors import InputError
from pipeline_src.fem.cell_data import CellData
from pipeline_src.fem.partition import Partition
from pipeline_src.geometry.search import Locator
from pipeline_src.inputs.fields import Fields
from pipeline_src.linear.krylov import Report
from pipeline_src.method.formulations import FORMULATIONS
from pipeline_src.method.problem import Problem, Solution
from pipeline_src.run.job import Job, prepare
from pipeline_src.run.start import starting_problem
from pipeline_src.settings.case import NO_SPECTRUM, Case
from pipeline_src.settings.validation import as_json, without_folders
from pipeline_src.storage.files import replacing
from pipeline_src.storage.groups import Arrays
from pipeline_src.storage.identity import located_source
from pipeline_src.storage.layout import FORMAT_VERSION, SPECTRUM
from pipeline_src.storage.provenance import digest, input_digest
from pipeline_src.storage.reader import Run
from pipeline_src.storage.variables import add_variable

logger = logging.getLogger("pipeline_src")


def _job(run: Run, case: Path | None) -> Job:
    """The run's own again. A `case` says where its files are now."""
    try:
        job = prepare(case or run.case)
    except InputError as error:
        remedy = "If the run's files have moved, name its case with --case."
        raise InputError(f"{run.path}: {error} {remedy}") from None
    if job.case.to_json(with_folders=False) != as_json(without_folders(run.case)) and case:
        raise InputError(f"{case}: is not the case of {run.path}. Name that one.")
    of_domain = list(map(input_digest, job.case.domain.files))
    located = located_source(as_json(run.case["domain"]), of_domain)
    of_first_releases = digest([located, *map(input_digest, job.case.data_files)])
    if run.attributes["source"] not in (job.files.source, of_first_releases):
        raise InputError(f"{run.path}: its mesh or its data has changed since. Solve it again.")
    return job


def _problems(run: Run, case_file: Path | None) -> Callable[[Partition], Problem]:
    """The run's problem on any of its meshes. Files are read only if its matrix depends on them."""
    kind = FORMULATIONS[run.formulation]
    if not kind.matrix_needs_data:
        case = Case.model_construct(alpha=run.case["alpha"], degree=run.case["degree"])
        return lambda cells: kind(case, Fields(), cells, CellData({}))

    if "q" in run.history:
        raise InputError(f"{run.path}: {NO_SPECTRUM}")
    job = _job(run, case_file)
    first = starting_problem(job, checked=False)
    locator = Locator(first.cells.block)

    def problem(cells: Partition) -> Problem:
        roots = locator.nearest(cells.corners.mean(axis=1))[0]
        cell_data = first.cell_data.passed_to(
            cells, lambda values: values[roots], lambda: first.cells.corners
        )
        return kind(job.case, job.fields, cells, cell_data)

    return problem


def stored_matrices(run: Run, case: Path | None = None) -> Callable[[int], PETSc.Mat]:
    """The system matrix of each iteration, without the nodes that have a fixed value."""
    problem_on = _problems(run, case)

    def matrix(number: int) -> PETSc.Mat:
        data = run.iteration(number, only=["alpha_h", "u", "z"])
        problem = problem_on(Partition.of(run.mesh(data), MPI.COMM_SELF))
        earlier = [
            {
                name: run.history[name][number - 1]
                for name in run.history
                if name.startswith("next_")
            }
        ]
        alpha_h = problem.cells.from_input(data["alpha_h"])
        problem, alpha_h = problem.tuned(earlier if number else [], alpha_h)
        V = problem.V
        u, z = (V.function(data.get(f"{n}_nodes", data[n])[V.ordering.places]) for n in "uz")
        return problem.matrix(alpha_h, Solution(u, z, Report("", 0, 0)))

    return matrix


def spectrum(
    run: Run, iterations: Iterable[int], max_restarts: int = MAX_RESTARTS, case: Path | None = None
) -> Arrays:
    numbers = list(iterations)
    moduli = []
    matrix = stored_matrices(run, case)
    band = run.case["degree"] if run.dim == 1 else 0
    for number in numbers:
        if run.history.n_dofs[number] == 0:
            moduli.append([np.nan, np.nan])
            continue
        B = matrix(number)
        moduli.append(
            [
                smallest_modulus(B, band, run.formulation == "paper", max_restarts),
                largest_modulus(B, max_restarts),
            ]
        )
        logger.info("iteration %3d  lambda_min %.4e  lambda_max %.4e", number, *moduli[-1])
    smallest, largest = np.reshape(moduli, (-1, 2)).T
    converged = np.isfinite(smallest * largest)
    if not converged.all():
        logger.warning("No eigenvalue at %d iteration(s): stored as NaN.", (~converged).sum())
    return Arrays(
        iteration=np.array(numbers),
        n_dofs=run.history.n_dofs[numbers],
        lambda_min=smallest,
        lambda_max=largest,
        condition=largest / smallest,
        converged=converged,
    )


def write_spectrum(data: Arrays, path: Path, **identities: str) -> None:
    with replacing(path) as unfinished, netCDF4.Dataset(unfinished, "w") as root:
        root.setncatts({"format_version": FORMAT_VERSION, **identities})
        for name, values in (data | {"converged": data.converged.astype(np.int8)}).items():
            add_variable(root, name, ("iteration",), values, SPECTRUM[name])
        root["converged"].setncattr("dtype", "bool")  # as xarray marks it
