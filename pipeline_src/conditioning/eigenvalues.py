"""The eigenvalues of [[A, −M], [M, K]] with the largest and the smallest modulus, by SLEPc."""

from mpi4py import MPI  # noqa: F401  must be loaded before PETSc

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

# Both ends of the spectrum are tight clusters. Telling their members apart would take long and
# change no modulus by more than the tolerance.
TOLERANCE = 1e-4
MAX_RESTARTS = 2000


def extreme_modulus(matrix: PETSc.Mat, smallest: bool, max_restarts: int = MAX_RESTARTS) -> float:
    """NaN if SLEPc does not converge."""
    if matrix.size[0] == 0:
        return np.nan
    solver = SLEPc.EPS().create(matrix.comm)
    solver.setOperators(matrix)
    solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
    solver.setTolerances(TOLERANCE, max_restarts)
    if smallest:
        solver.setTarget(0.0)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        solver.getST().setType(SLEPc.ST.Type.SINVERT)
    else:
        solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
    try:
        solver.solve()
        return float(abs(solver.getEigenvalue(0))) if solver.getConverged() else np.nan
    except PETSc.Error:  # a singular factorisation
        return np.nan
    finally:
        solver.destroy()
