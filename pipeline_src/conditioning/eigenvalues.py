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
HEAD_START = 30
"""The weight of the last eigenvector, where every other has a random one of about 1. That spares
the work of telling it from its neighbours. Alone, it would hide one that has overtaken it."""


class Start:
    """The starting vector for one end of the spectrum, for several matrices on one mesh."""

    def __init__(self) -> None:
        self._last: PETSc.Vec | None = None

    def give_to(self, solver: SLEPc.EPS) -> None:
        """A random vector that favours the last eigenvector, if there is one."""
        if self._last is not None:
            start = self._last.duplicate()
            start.array[:] = np.random.default_rng(0).standard_normal(start.local_size)
            start.axpy(np.copysign(HEAD_START, start.dot(self._last)), self._last)
            solver.setInitialSpace(start)

    def take_from(self, solver: SLEPc.EPS) -> None:
        """Keep the eigenvector that it has found, or the real part of a complex one."""
        self._last = solver.getOperators()[0].createVecLeft()
        solver.getEigenvector(0, self._last)


def tolerance(size: int) -> float:
    """On the relative residual. B is not normal, so the modulus can be off by more.

    Both ends of the spectrum are tight clusters, and telling their members apart takes long.
    """
    return 1e-3 if size < LARGE else 1e-2


def _modulus(solver: SLEPc.EPS, size: int, max_restarts: int, start: Start) -> float:
    """NaN if SLEPc does not converge."""
    solver.setTolerances(tolerance(size), max_restarts)
    solver.setDimensions(1, min(BASIS, size))
    start.give_to(solver)
    try:
        solver.setUp()
        if solver.getST().getType() == SLEPc.ST.Type.SINVERT:
            set_up(solver.getST().getKSP())
        solver.solve()
        if not solver.getConverged():
            return np.nan
        start.take_from(solver)
        return float(abs(solver.getEigenvalue(0)))
    except PETSc.Error:  # a singular factorisation
        return np.nan
    finally:
        solver.destroy()


def largest_modulus(B: PETSc.Mat, start: Start, max_restarts: int = MAX_RESTARTS) -> float:
    """max |λ| by Krylov–Schur, or NaN if that does not converge."""
    solver = SLEPc.EPS().create(B.comm)
    solver.setOperators(B)
    solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
    solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
    return _modulus(solver, B.size[0], max_restarts, start)


def smallest_modulus(
    B: PETSc.Mat, band: int, symmetrisable: bool, start: Start, max_restarts: int = MAX_RESTARTS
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
        return _modulus(solver, B.size[0], max_restarts, start)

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
    options["mat_mumps_icntl_15"] = -2  # order the nodes, with their two fields
    options["mat_mumps_cntl_1"] = 0  # no pivoting: the matrix is quasi-definite
    try:
        return _modulus(solver, B.size[0], max_restarts, start)
    finally:
        for name in options.getAll():
            options.delValue(name)
