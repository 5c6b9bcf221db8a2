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
from pipeline_src.mesh.partition import Partition
from pipeline_src.mesh.search import Locator
from pipeline_src.mesh.space import Space
from pipeline_src.method.general.problem import GeneralProblem
from pipeline_src.method.paper.optimality import OptimalitySystem
from pipeline_src.run.job import prepare
from pipeline_src.run.start import starting_problem
from pipeline_src.settings.case import Solver
from pipeline_src.storage.files import replacing
from pipeline_src.storage.groups import Arrays
from pipeline_src.storage.layout import FORMAT_VERSION, SPECTRUM
from pipeline_src.storage.reader import Run
from pipeline_src.storage.variables import add_variable

logger = logging.getLogger("pipeline_src")


def _paper_matrices(run: Run) -> Callable[[int], PETSc.Mat]:
    """They depend on neither the target nor any file that the case names."""

    def matrix(number: int) -> PETSc.Mat:
        data = run.iteration(number, only=["alpha_h"])
        cells = Partition.of(run.mesh(data), MPI.COMM_SELF)
        V = Space(cells, run.case["degree"], np.ones(len(cells.boundary.cells), dtype=bool))
        system = OptimalitySystem(V, V, None, Solver())
        return system.solver.pair_matrix(system.blocks(cells.from_input(data["alpha_h"])))

    return matrix


def _newton_matrices(run: Run) -> Callable[[int], PETSc.Mat]:
    """At the stored solution. The state equation is multiplied by α, as it is in the paper."""
    job = prepare(run.case)
    if job.files.source != run.attributes["source"]:
        raise InputError(f"{run.path}: its mesh or its data has changed since. Solve it again.")
    first = starting_problem(job, checked=False)
    block = first.cells.block
    locator = Locator(block)

    def matrix(number: int) -> PETSc.Mat:
        data = run.iteration(number)
        cells = Partition.of(run.mesh(data), MPI.COMM_SELF)
        roots = locator.nearest(cells.corners.mean(axis=1))[0]
        heritage = first.heritage.passed_to(
            cells, lambda values: values[roots], lambda: first.cells.corners
        )
        problem = GeneralProblem(job.case, job.fields, cells, heritage)
        law, alpha_h, V = problem.system.law, cells.from_input(data["alpha_h"]), problem.V
        z = V.function(data.get("z_nodes", data["z"])[V.ordering.places])
        slope = law.slope(law.dx.values(V, z), alpha_h[law.dx.cell])
        L, coupling, M, transpose = problem.system.jacobian(slope)
        alpha = job.case.alpha
        return problem.system.matrices.solver.pair_matrix(
            (alpha * L, alpha * coupling, M, transpose)
        )

    return matrix


def stored_matrices(run: Run) -> Callable[[int], PETSc.Mat]:
    """The system matrix of each iteration, without the nodes that have a fixed value."""
    return _newton_matrices(run) if run.adapts_to_cost else _paper_matrices(run)


def spectrum(run: Run, iterations: Iterable[int], max_restarts: int = MAX_RESTARTS) -> Arrays:
    numbers, moduli, matrix = list(iterations), [], stored_matrices(run)
    for number in numbers:
        if run.history.n_dofs[number] == 0:
            moduli.append([np.nan, np.nan])
            continue
        B = matrix(number)
        moduli.append(
            [
                smallest_modulus(B, run.dim, not run.adapts_to_cost, max_restarts),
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
