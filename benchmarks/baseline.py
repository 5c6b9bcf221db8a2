"""The disc example as a plain DOLFINx script: a mixed space, a fresh MUMPS LU each pass.

Nothing is stored and nothing is shared with the product, so it is both the yardstick for
speed and an independent check of the product's numbers.

    python benchmarks/baseline.py paper 1e-4
"""

import json
import sys

from mpi4py import MPI
import basix.ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
import numpy as np
import ufl
from ufl import avg, div, dS, grad, inner, jump

ALPHA, RHO, THETA, TOL_ALPHA = 1e-8, 0.5, 0.2, 1e-5
MUMPS_LU = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "ksp_error_if_not_converged": True,
}
dx = ufl.dx(degree=4)


def disc(domain: mesh.Mesh) -> ufl.core.expr.Expr:
    x = ufl.SpatialCoordinate(domain)
    return ufl.conditional((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2 <= 0.1**2, 1.0, 0.0)


def optimality_system(alpha_h: fem.Function, d: ufl.core.expr.Expr) -> LinearProblem:
    domain = alpha_h.function_space.mesh
    p1 = basix.ufl.element("Lagrange", domain.basix_cell(), 1)
    X = fem.functionspace(domain, basix.ufl.mixed_element([p1, p1]))
    (u, z), (phi, psi) = ufl.TrialFunctions(X), ufl.TestFunctions(X)
    b = (alpha_h * inner(grad(u), grad(phi)) - z * phi + inner(grad(z), grad(psi)) + u * psi) * dx
    domain.topology.create_connectivity(1, 2)
    boundary = fem.locate_dofs_topological(X, 1, mesh.exterior_facet_indices(domain.topology))
    return LinearProblem(
        b,
        d * psi * dx,
        bcs=[fem.dirichletbc(fem.Function(X), boundary)],
        petsc_options=MUMPS_LU,
        petsc_options_prefix="baseline_",
    )


def estimate(solution: fem.Function, alpha_h: fem.Function) -> tuple[np.ndarray, np.ndarray]:
    domain = alpha_h.function_space.mesh
    u, z = ufl.split(solution)
    w = ufl.TestFunction(alpha_h.function_space)
    h, h_E, n = ufl.CellDiameter(domain), ufl.FacetArea(domain), ufl.FacetNormal(domain)
    residuals = (disc(domain) + div(grad(z)) - u) ** 2 + (ALPHA * div(grad(u)) + z) ** 2 / ALPHA
    jumps = jump(grad(z), n) ** 2 + ALPHA * jump(grad(u), n) ** 2
    eta_h = h**2 * residuals * w * dx + avg(h_E) * jumps * avg(w) * dS
    eta_alpha = (alpha_h - ALPHA) ** 2 / ALPHA * inner(grad(u), grad(u)) * w * dx
    return (
        np.sqrt(fem.assemble_vector(fem.form(eta_h)).array),
        np.sqrt(fem.assemble_vector(fem.form(eta_alpha)).array),
    )


def main(strategy: str, tol_h: float) -> None:
    domain = mesh.create_unit_square(MPI.COMM_SELF, 32, 32)
    values = np.full(2 * 32 * 32, 1.0 if strategy == "paper" else ALPHA)
    iteration = 0
    while True:
        alpha_h = fem.Function(fem.functionspace(domain, ("DG", 0)))
        alpha_h.x.array[:] = values
        solution = optimality_system(alpha_h, disc(domain)).solve()
        eta_h, eta_alpha = estimate(solution, alpha_h)
        lower = np.linalg.norm(eta_alpha) >= TOL_ALPHA
        refine = np.linalg.norm(eta_h) >= tol_h
        if not (lower or refine):
            break
        marked = (eta_h >= THETA * eta_h.max()) & refine
        if lower:
            r = (eta_alpha - eta_alpha.min()) / np.ptp(eta_alpha)
            values = ALPHA + (values - ALPHA) * (1 + r * (RHO - 1))
            marked &= eta_h >= eta_alpha
        if marked.any():
            cells = np.flatnonzero(marked).astype(np.int32)
            edges = mesh.compute_incident_entities(domain.topology, cells, 2, 1)
            domain, parent, _ = mesh.refine(domain, edges)
            values = values[parent[domain.topology.original_cell_index]]
        iteration += 1
    summary = {
        "iterations": iteration,
        "vertices": domain.topology.index_map(0).size_global,
        "eta_h": float(np.linalg.norm(eta_h)),
    }
    if strategy == "fixed":
        u, z = ufl.split(solution)
        summary["cost"] = fem.assemble_scalar(
            fem.form(((u - disc(domain)) ** 2 + z**2 / ALPHA) / 2 * dx)
        )
    print(json.dumps(summary))


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
