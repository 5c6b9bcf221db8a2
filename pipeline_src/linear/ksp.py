"""PETSc's solvers, each set up in one function. `choice` says which of them a system gets."""

from collections.abc import Mapping

from petsc4py import PETSc

from pipeline_src.errors import warn
from pipeline_src.linear.smoothers import Smoother

MAX_KRYLOV_ITERATIONS = 150
"""Multigrid that works needs well under half as many."""
PATIENCE = 40
"""If a smoother would need more iterations, the next one is tried, which then costs less."""
TREND = 6
"""The last iterations, from which the rate of convergence is taken."""
USER_PREFIX = "adareg_user_"
"""Keeps a user's options apart from all others in PETSc's database."""
OUT_OF_MEMORY = 55
"""PETSc's error code PETSC_ERR_MEM."""
TOO_LITTLE_WORKSPACE = (-8, -9, -11, -12, -14, -15, -17, -20)
"""The errors of MUMPS for which its manual says to raise ICNTL(14)."""
EXTRA_WORKSPACE = (200, 1000, 5000)
"""ICNTL(14), in per cent of MUMPS's own estimate, as tried in turn."""


def bandwidth(dim: int, degree: int) -> int:
    """How far the entries of a 1D matrix lie from its diagonal. 0 stands for no band."""
    return degree if dim == 1 else 0


def factorise(ksp: PETSc.KSP, pivoting: bool = False, band: int = 0) -> None:
    """Make the KSP a direct solver. LU needs no pivoting if the symmetric part is definite.

    `band` is the `bandwidth`. `pivoting` asks for MUMPS, which pivots all the same.
    """
    ksp.setType("preonly")
    ksp.pc.setType("lu")
    if pivoting or ksp.comm.size > 1:
        ksp.pc.setFactorSolverType("mumps")
    elif band == 1:
        ksp.pc.setType("ilu")  # it is exact, as nothing fills in, and is quicker to set up
        ksp.pc.setFactorShift("none")
    else:
        ksp.pc.setFactorOrdering("natural" if band else "nd")


def set_up(ksp: PETSc.KSP) -> None:
    """Factorise. MUMPS sizes its workspace before it pivots, and gets more if that is too small."""
    ksp.setUp()
    pc = ksp.pc
    if pc.getFactorSolverType() != "mumps":
        return
    for extra in EXTRA_WORKSPACE:
        if pc.getFactorMatrix().getMumpsInfog(1) not in TOO_LITTLE_WORKSPACE:
            return
        operators = ksp.getOperators()
        pc.reset()
        ksp.setOperators(*operators)
        pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
        pc.setFactorSetUpSolverType()
        pc.getFactorMatrix().setMumpsIcntl(14, extra)
        ksp.setUp()


def apply(ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
    """Solve. PETSc would hide what ended a part that is in Python, such as Ctrl-C or the memory."""
    for vector in b, x:
        vector.setBlockSize(ksp.getOperators()[0].block_size)
    try:
        ksp.solve(b, x)
    except PETSc.Error as error:
        if isinstance(error.__cause__, KeyboardInterrupt | MemoryError):
            raise type(error.__cause__) from None
        raise


def in_blocks(matrix: PETSc.Mat) -> PETSc.Mat:
    """The matrix in blocks, so that a factorisation pivots between the two fields of a node."""
    return matrix.convert("baij", PETSc.Mat()) if matrix.block_size > 1 else matrix


def direct(matrix: PETSc.Mat, pivoting: bool = False, band: int = 0) -> PETSc.KSP:
    """A solver that factorises the matrix. The arguments are as for `factorise`."""
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(in_blocks(matrix))
    factorise(ksp, pivoting, band)
    return ksp


def krylov(matrix: PETSc.Mat, method: str = "fgmres") -> PETSc.KSP:
    """A Krylov solver whose preconditioner has yet to be chosen."""
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(matrix)
    ksp.setType(method)
    ksp.setTolerances(atol=0, max_it=MAX_KRYLOV_ITERATIONS)
    return ksp


def conjugate_gradients(matrix: PETSc.Mat) -> PETSc.KSP:
    """For a `scaled` mass matrix, which needs no preconditioner: that scaling is Jacobi's."""
    ksp = krylov(matrix, "cg")
    ksp.pc.setType("none")
    return ksp


def multigrid(
    matrix: PETSc.Mat, levels: list[PETSc.Mat], prolongations: list[PETSc.Mat], configure: Smoother
) -> PETSc.KSP:
    """Flexible GMRES with a V(1,1) cycle on these levels, of which the finest comes first."""
    ksp = krylov(matrix)
    ksp.setOperators(matrix, levels[0])
    ksp.pc.setType("mg")
    ksp.pc.setUseAmat(False)
    ksp.pc.setMGLevels(len(levels))
    for level, operator in enumerate(reversed(levels)):
        smoother = ksp.pc.getMGSmoother(level)
        if level == 0:
            smoother.setOperators(in_blocks(operator))
            factorise(smoother)
            continue
        smoother.setOperators(operator)
        ksp.pc.setMGInterpolation(level, prolongations[-level])
        smoother.setType("richardson")
        smoother.setTolerances(max_it=1)
        configure(smoother, len(levels) - 1 - level)
    return ksp


def impatient(ksp: PETSc.KSP) -> PETSc.KSP:
    """Make a solver give up once its rate shows that it needs over `PATIENCE` iterations."""
    norms: list[float] = []

    def verdict(ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        norms[iteration:] = [norm]
        if iteration <= TREND:
            return PETSc.KSP.ConvergedReason.ITERATING
        rate = min(norm / norms[-1 - TREND], 1) ** (1 / TREND)
        is_slow = norm * rate ** max(PATIENCE - iteration, 0) > ksp.rtol * norms[0]
        return PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT if is_slow else 0

    ksp.addConvergenceTest(verdict)
    return ksp


def with_options(ksp: PETSc.KSP, options: Mapping[str, str]) -> PETSc.KSP:
    """Apply the user's PETSc options to a solver, if there are any."""
    if not options:
        return ksp
    database = PETSc.Options(USER_PREFIX)
    for name in database.getAll():
        database.delValue(name)
    for name, value in options.items():
        database[name.lstrip("-")] = value or None
    ksp.setOptionsPrefix(USER_PREFIX)
    ksp.setFromOptions()
    return ksp


def report_unused(options: Mapping[str, str]) -> None:
    """Warn of those of the user's PETSc options that the last solve did not use."""
    used = PETSc.Options().used
    if unused := [name for name in options if not used(USER_PREFIX + name.lstrip("-"))]:
        warn(f"Of solver.petsc_options, a solve did not use: {', '.join(unused)}.")
