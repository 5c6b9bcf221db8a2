"""The eigenvalues of B = [[A, −M], [M, K]] with the largest and the smallest modulus, by SLEPc."""

from mpi4py import MPI  # noqa: F401  must be loaded before PETSc
import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from pipeline_src.linear.ksp import factorise, in_blocks, set_up

MAX_RESTARTS = 500
"""The restarts of Krylov–Schur after which an eigenvalue is stored as NaN."""
LARGE = 1_000_000
"""The unknowns from which a looser tolerance is used."""
BASIS = 10
"""SLEPc looks for convergence only when it has this many vectors."""


def tolerance(size: int) -> float:
    """On the relative residual. B is not normal, so the modulus can be off by more.

    Both ends of the spectrum are tight clusters, and telling their members apart takes long.
    """
    return 1e-3 if size < LARGE else 1e-2


def _modulus(solver: SLEPc.EPS, size: int, max_restarts: int) -> float:
    """NaN if SLEPc does not converge."""
    solver.setTolerances(tolerance(size), max_restarts)
    solver.setDimensions(1, min(BASIS, size))
    try:
        solver.setUp()
        if solver.getST().getType() == SLEPc.ST.Type.SINVERT:
            set_up(solver.getST().getKSP())
        solver.solve()
        return float(abs(solver.getEigenvalue(0))) if solver.getConverged() else np.nan
    except PETSc.Error:  # a singular factorisation
        return np.nan
    finally:
        solver.destroy()


def largest_modulus(B: PETSc.Mat, max_restarts: int = MAX_RESTARTS) -> float:
    """max |λ| by Krylov–Schur, or NaN if that does not converge."""
    solver = SLEPc.EPS().create(B.comm)
    solver.setOperators(B)
    solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
    solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
    return _modulus(solver, B.size[0], max_restarts)


def smallest_modulus(
    B: PETSc.Mat, band: int, symmetrisable: bool, max_restarts: int = MAX_RESTARTS
) -> float:
    """min |λ| by shift-and-invert about 0, or NaN. `band` is the matrix's `bandwidth`."""
    solver = SLEPc.EPS().create(B.comm)
    solver.setTarget(0.0)
    solver.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
    solver.getST().setType(SLEPc.ST.Type.SINVERT)
    ksp = solver.getST().getKSP()
    if band or not symmetrisable:
        solver.setOperators(in_blocks(B))
        solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        factorise(ksp, pivoting=not band, band=band)
        return _modulus(solver, B.size[0], max_restarts)

    # Multigrid would need half the memory, but more time, for the twenty solves.
    # Negating the rows of u makes B symmetric, and LDLᵀ takes half the time and memory of LU.
    signs = B.createVecLeft()
    signs.array[:] = np.tile([-1, 1], B.size[0] // 2)
    symmetric = B.copy()
    symmetric.diagonalScale(L=signs)
    symmetric.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    negation = PETSc.Mat().createAIJ(B.size, nnz=1, comm=B.comm)
    negation.setDiagonal(signs)
    solver.setOperators(symmetric, negation)
    solver.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
    ksp.setType("preonly")
    ksp.pc.setType("cholesky")
    ksp.pc.setFactorSolverType("mumps")
    ksp.setOptionsPrefix("adareg_spectrum_")
    options = PETSc.Options(ksp.getOptionsPrefix())
    options["mat_mumps_icntl_7"] = 2  # approximate minimum fill
    options["mat_mumps_cntl_1"] = 0  # no pivoting: the matrix is quasi-definite
    try:
        return _modulus(solver, B.size[0], max_restarts)
    finally:
        for name in options.getAll():
            options.delValue(name)
