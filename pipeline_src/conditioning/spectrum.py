"""A spectrum file: the extreme eigenvalues of a run's iterations."""

import logging
from collections.abc import Iterable

from mpi4py import MPI

import numpy as np
import xarray as xr
from petsc4py import PETSc

from pipeline_src.conditioning.eigenvalues import MAX_RESTARTS, largest_modulus, smallest_modulus
from pipeline_src.inputs.targets import Target
from pipeline_src.mesh.partition import Partition
from pipeline_src.method.optimality import optimality_blocks
from pipeline_src.method.problem import Problem
from pipeline_src.settings.case import Case
from pipeline_src.storage.layout import FORMAT_VERSION, HISTORY
from pipeline_src.storage.reader import Run

logger = logging.getLogger("pipeline_src")


def stored_matrix(run: Run, number: int) -> PETSc.Mat:
    """[[A, −M], [M, K]] of one iteration, without the boundary unknowns."""
    # It depends on neither the target nor any file that the case names.
    case = Case.model_construct(alpha=run.case["alpha"], degree=run.case["degree"])
    no_target = Target(lambda x: np.zeros(x.shape[1]))
    data = run.iteration(number)
    partition = Partition.of(run.mesh(data), MPI.COMM_SELF)
    problem = Problem(case, no_target, partition, np.full(partition.n_owned, np.inf))
    alpha_h = partition.from_input(data["alpha_h"].values)
    return problem.matrices.solver.pair_matrix(optimality_blocks(problem, alpha_h))


def spectrum(run: Run, iterations: Iterable[int], max_restarts: int = MAX_RESTARTS) -> xr.Dataset:
    numbers, moduli = list(iterations), []
    for number in numbers:
        if run.history.n_dofs[number] == 0:
            moduli.append([np.nan, np.nan])
            continue
        B = stored_matrix(run, number)
        moduli.append(
            [smallest_modulus(B, run.dim == 1, max_restarts), largest_modulus(B, max_restarts)]
        )
        logger.info("iteration %3d  lambda_min %.4e  lambda_max %.4e", number, *moduli[-1])
    smallest, largest = np.reshape(moduli, (-1, 2)).T
    converged = np.isfinite(smallest * largest)
    if not converged.all():
        logger.warning("No eigenvalue at %d iteration(s): stored as NaN.", (~converged).sum())
    variables = {
        "iteration": (numbers, HISTORY["iteration"]),
        "n_dofs": (run.history.n_dofs.values[numbers], HISTORY["n_dofs"]),
        "lambda_min": (smallest, "smallest modulus of an eigenvalue; NaN if not converged"),
        "lambda_max": (largest, "largest modulus of an eigenvalue; NaN if not converged"),
        "condition": (largest / smallest, "condition number, lambda_max / lambda_min"),
        "converged": (converged, "whether SLEPc converged to both eigenvalues"),
    }
    return xr.Dataset(
        {
            name: ("iteration", values, {"long_name": text})
            for name, (values, text) in variables.items()
        },
        attrs={"format_version": FORMAT_VERSION, "run_identity": run.tree.attrs["identity"]},
    )
