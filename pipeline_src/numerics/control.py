"""The controls, each with the cost that it really achieves."""

from dataclasses import dataclass

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from pipeline_src.errors import Stopped
from pipeline_src.numerics import krylov
from pipeline_src.numerics.loop import Iteration


@dataclass(frozen=True)
class Control:
    f: fem.Function
    state: fem.Function
    """The solution of −Δu = f."""
    misfit: float
    """‖u − d‖"""
    norm: float
    """‖f‖"""
    cost: float


def _times(matrix: PETSc.Mat, values: np.ndarray) -> np.ndarray:
    vector, product = matrix.createVecs()
    vector.array[:] = values
    matrix.mult(vector, product)
    return np.array(product.array)


def controls(last: Iteration) -> tuple[Control, Control]:
    """The discrete optimum on the last mesh, and the paper's projected control."""
    problem, alpha_h = last.problem, last.alpha_h
    space, alpha = problem.space, problem.case.alpha
    owned = slice(space.n_owned)
    mass = problem.assembler.matrix_with_boundary(problem.bilinear_form("mass", 1.0))

    def achieved(values: np.ndarray, expected: fem.Function) -> Control:
        f = fem.Function(space.V)
        f.x.array[owned] = values
        f.x.scatter_forward()
        load = _times(mass, values)
        guess = expected.x.array[space.interior]
        state = space.function(problem.operators.solve_state(load[space.interior], guess))
        misfit, norm = problem.misfit(state), np.sqrt(space.comm.allreduce(values @ load))
        cost = float(misfit * misfit + alpha * norm * norm) / 2
        if not np.isfinite(cost):
            raise Stopped("non_finite", "the cost is not finite. Rescale the problem.")
        return Control(f, state, misfit, float(norm), cost)

    z = last.solution.z.x.array[owned]
    if (alpha_h == alpha).all():
        optimum = achieved(z / alpha, last.solution.u)
        return optimum, optimum

    # (α_h f, τ) = (z_h, τ) for every τ, those that do not vanish on the boundary too.
    weighted = problem.assembler.matrix_with_boundary(problem.bilinear_form("mass", alpha_h))

    def conjugate_gradients() -> PETSc.KSP:
        ksp = krylov.krylov(weighted, "cg")
        ksp.pc.setType("none")  # the scaling is Jacobi's already
        return ksp

    system = krylov.System(weighted, np.sqrt(weighted.getDiagonal().array), 1e-10)
    fallback = problem.case.solver.fallback
    projected, _ = system.solve(_times(mass, z), "projection", conjugate_gradients, fallback)
    exact_alpha = problem.solve(np.full_like(alpha_h, alpha))
    optimum = achieved(exact_alpha.z.x.array[owned] / alpha, exact_alpha.u)
    return optimum, achieved(projected, last.solution.u)
