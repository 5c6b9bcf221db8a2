"""The disc with |f| ≤ 500 and α = 1e-8 as a plain DOLFINx script.

Semismooth Newton with PETSc's line search and MUMPS, on uniform meshes that double until the last
has CELLS a side. Each starts from the solution on the one before.

    python benchmarks/active_set.py CELLS
"""

import json
import sys

from mpi4py import MPI
from baseline import ALPHA, MUMPS_LU, disc, dx
import basix.ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
import numpy as np
import ufl
from ufl import grad, inner

BOUND = 500


def solve(cells: int, last: fem.Function | None) -> tuple[fem.Function, float]:
    domain = mesh.create_unit_square(MPI.COMM_SELF, cells, cells)
    X = fem.functionspace(domain, basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    solution, (phi, psi) = fem.Function(X), ufl.TestFunction(X)
    if last is not None:
        everywhere = np.arange(2 * cells**2, dtype=np.int32)
        data = fem.create_interpolation_data(X, last.function_space, everywhere)
        solution.interpolate_nonmatching(last, everywhere, data)
    u, scaled_z = solution  # z/√α, so that the line search weighs both equations alike
    f = ufl.max_value(-BOUND, ufl.min_value(scaled_z / ALPHA**0.5, BOUND))
    state = inner(grad(u), grad(phi)) - f * phi
    adjoint = inner(grad(scaled_z), grad(psi)) + (u - disc(domain)) / ALPHA**0.5 * psi
    domain.topology.create_connectivity(1, 2)
    boundary = fem.locate_dofs_topological(X, 1, mesh.exterior_facet_indices(domain.topology))
    newton = {"snes_linesearch_type": "bt", "snes_rtol": 1e-4, "snes_max_it": 200}
    NonlinearProblem(
        (state + adjoint) * dx,
        solution,
        bcs=[fem.dirichletbc(np.zeros(2), boundary, X)],
        petsc_options=MUMPS_LU | newton | {"snes_error_if_not_converged": True},
        petsc_options_prefix="active_set_",
    ).solve()
    return solution, fem.assemble_scalar(
        fem.form(((u - disc(domain)) ** 2 + ALPHA * f**2) / 2 * dx)
    )


if __name__ == "__main__":
    sizes, solution = [n for n in 2 ** np.arange(4, 12) if n <= int(sys.argv[1])], None
    for cells in sizes:
        solution, cost = solve(int(cells), solution)
    print(json.dumps({"iterations": len(sizes) - 1, "vertices": int(cells + 1) ** 2, "cost": cost}))
