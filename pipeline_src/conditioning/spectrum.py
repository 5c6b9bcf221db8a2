"""A spectrum file: the extreme eigenvalues of a run's iterations."""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from pathlib import Path

from mpi4py import MPI
import netCDF4
import numpy as np
from petsc4py import PETSc

from pipeline_src.conditioning.eigenvalues import (
    MAX_RESTARTS,
    Start,
    largest_modulus,
    smallest_modulus,
)
from pipeline_src.errors import InputError, logger
from pipeline_src.fem import CellData, DistributedMesh
from pipeline_src.linear.ksp import bandwidth
from pipeline_src.paper.problem import PaperProblem
from pipeline_src.parameters import Parameters
from pipeline_src.problem import Problem
from pipeline_src.storage.files import replacing
from pipeline_src.storage.groups import Arrays
from pipeline_src.storage.layout import FORMAT_VERSION, SPECTRUM
from pipeline_src.storage.reader import RunFile
from pipeline_src.storage.variables import add_variable
from pipeline_src.target import FunctionTarget

type ProblemOnMesh = Callable[[DistributedMesh], Problem]


def unknown_matrix(run: RunFile) -> InputError:
    """The refusal of a run that was solved by a problem of the user's own."""
    return InputError(
        f"{run.path}: was solved by a subclass of `Problem`, whose matrix cannot be rebuilt from "
        "the file. Call `pipeline_src.conditioning.spectrum.spectrum` from your script, with a "
        "function that makes your problem on a mesh."
    )


def paper_problems(run: RunFile) -> ProblemOnMesh:
    """The paper's problem on any of a run's meshes. Its matrix does not depend on the target."""
    if not run.traits.matrix:
        raise unknown_matrix(run)
    if run.traits.matrix != PaperProblem.matrix_name:
        raise InputError(f"{run.path}: is not a run of the paper's problem. Use `adareg spectrum`.")
    parameters = Parameters(alpha=run.case["alpha"], degree=run.case["degree"])
    zero = FunctionTarget(lambda x: np.zeros(x.shape[1]))
    return lambda mesh: PaperProblem(parameters, zero, mesh, CellData({}))


def stored_matrix(run: RunFile, number: int, on_mesh: Problem) -> PETSc.Mat:
    """An iteration's matrix without the fixed nodes, from the run's problem on its mesh."""
    data = run.iteration(number)
    problem = on_mesh.tuned([run.row(number - 1)] if number else [])
    alpha_h = problem.mesh.from_input(data["alpha_h"])
    places = problem.V.ordering.places
    solution = problem.stored_solution(lambda name: data.get(f"{name}_nodes", data[name])[places])
    return problem.matrix(alpha_h, solution)


def _moduli(
    run: RunFile, numbers: list[int], problem_on: ProblemOnMesh, max_restarts: int
) -> Iterator[tuple[float, float]]:
    """The smallest and the largest of each of these iterations, which share a mesh."""
    if run.history.n_dofs[numbers[0]] == 0:
        yield from [(np.nan, np.nan)] * len(numbers)
        return
    band = 0 if run.traits.has_own_forms else bandwidth(run.dim, run.case["degree"])
    mesh = run.mesh(run.iteration(numbers[0], only=()))
    problem = problem_on(DistributedMesh.of(mesh, MPI.COMM_SELF))
    low, high = Start(), Start()
    for number in numbers:
        B = stored_matrix(run, number, problem)
        is_symmetrisable = problem.is_symmetrisable
        if number == numbers[-1]:
            del problem  # the factors need its memory
        smallest = smallest_modulus(B, band, is_symmetrisable, low, max_restarts)
        largest = largest_modulus(B, high, max_restarts)
        logger.info("iteration %3d  lambda_min %.4e  lambda_max %.4e", number, smallest, largest)
        yield smallest, largest


def spectrum(
    run: RunFile,
    iterations: Iterable[int],
    problem_on: ProblemOnMesh | None = None,
    max_restarts: int = MAX_RESTARTS,
) -> Arrays:
    """The variables of a spectrum file, for the iterations of these numbers.

    `problem_on` makes the run's problem on one of its meshes, if that is not the paper's.
    """
    numbers = list(iterations)
    moduli: list[tuple[float, float]] = []
    for _, on_one_mesh in groupby(numbers, run.mesh_number):
        moduli += _moduli(run, list(on_one_mesh), problem_on or paper_problems(run), max_restarts)
    smallest, largest = np.reshape(moduli, (-1, 2)).T
    converged = np.isfinite(smallest * largest)
    if not converged.all():
        logger.warning("No eigenvalue at %d iteration(s): stored as NaN.", (~converged).sum())
    return Arrays(
        iteration=np.array(numbers, dtype=int),
        n_dofs=run.history.n_dofs[numbers],
        lambda_min=smallest,
        lambda_max=largest,
        condition=largest / smallest,
        converged=converged,
    )


def write_spectrum(data: Arrays, path: Path, **identities: str) -> None:
    """Write what `spectrum` returned, with the `run_identity` of its run and its own."""
    with replacing(path) as unfinished, netCDF4.Dataset(unfinished, "w") as root:
        root.setncatts({"format_version": FORMAT_VERSION, **identities})
        for name, values in (data | {"converged": data.converged.astype(np.int8)}).items():
            add_variable(root, name, ("iteration",), values, SPECTRUM[name])
        root["converged"].setncattr("dtype", "bool")  # as xarray marks it
