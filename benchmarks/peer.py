"""The disc with α_h = α in NGSolve, as fast as we can make it. Nothing is stored.

With w = √α u + iz, the optimality system is −Δw + iw/√α = id. It is solved by conjugate gradients
with NGSolve's geometric multigrid. The estimator and the marking are the product's.

    python benchmarks/peer.py TOL_H [lean]

`lean` estimates with NGSolve's own integrals, which take less memory and more time.
"""

import json
import sys

import ngsolve as ng
from ngsolve.meshes import MakeStructured2DMesh
import numpy as np

ROOT_ALPHA, THETA = 1e-4, 0.2
# The symmetric rule of degree 4 on a triangle, in barycentric coordinates.
POINTS = np.vstack([a + (1 - 3 * a) * np.eye(3) for a in (0.445948490915965, 0.091576213509771)])
WEIGHTS = np.repeat([0.223381589678011, 0.109951743655322], 3)


def estimator(mesh: ng.Mesh, w: np.ndarray) -> np.ndarray:
    """In NumPy, which takes a fraction of the time of NGSolve's own cell-wise integrals."""
    cells = mesh.ngmesh.Elements2D().NumPy()["nodes"][:, :3].T.astype(np.int64) - 1
    x, values = (mesh.ngmesh.Coordinates() @ [1, 1j])[cells], w[cells]
    edges = np.roll(x, 1, axis=0) - np.roll(x, 2, axis=0)  # each opposite its corner
    area = np.abs((edges[0].conj() * edges[1]).imag) / 2
    residual = sum(
        weight * np.abs((np.abs(point @ x - 0.5 - 0.5j) <= 0.1) - point @ values / ROOT_ALPHA) ** 2
        for point, weight in zip(POINTS, WEIGHTS, strict=True)
    )
    # The flux out through each edge, which adds up to the jump over its two cells.
    fluxes = sum(values[k] * (edges.conj() * edges[k]).real for k in range(3)).ravel() / np.tile(
        2 * area, 3
    )
    ends = np.roll(cells, 1, axis=0), np.roll(cells, 2, axis=0)
    keys = (np.minimum(*ends) * mesh.nv + np.maximum(*ends)).ravel()
    order = np.argsort(keys)
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    first, second, jumps = order[shared], order[shared + 1], np.zeros(len(keys))
    jumps[first] = jumps[second] = np.abs(fluxes[first] + fluxes[second]) ** 2
    return np.sqrt(
        np.abs(edges).max(axis=0) ** 2 * area * residual + jumps.reshape(3, -1).sum(axis=0) / 2
    )


def lean_estimator(mesh: ng.Mesh, w: ng.GridFunction, load: ng.CoefficientFunction) -> np.ndarray:
    """All cells are right isosceles, so their area gives h_T and the mean of h_E."""

    def by_cell(*integral: object, **options: object) -> np.ndarray:
        return ng.Integrate(*integral, mesh, element_wise=True, **options).NumPy().real

    flux_jump = (ng.grad(w) - ng.grad(w).Other()) * ng.specialcf.normal(2)
    midpoints = ng.dx(element_boundary=True, intrules={ng.SEGM: ng.IntegrationRule(ng.SEGM, 0)})
    area, jumps = by_cell(1, order=0), by_cell(ng.Norm(flux_jump) ** 2 * midpoints)
    residuals = by_cell(ng.Norm(load - 1j * w / ROOT_ALPHA) ** 2, order=4)
    return np.sqrt(4 * area * residuals + np.sqrt(2.6 * area) * jumps / 2)


def main(tol_h: float, lean: bool) -> None:
    ng.SetNumThreads(1)
    mesh = MakeStructured2DMesh(quads=False, nx=32, ny=32)
    V = ng.H1(mesh, order=1, complex=True, dirichlet=".*", autoupdate=True)
    w, (trial, test) = ng.GridFunction(V, autoupdate=True, nested=True), V.TnT()
    integrand = ng.grad(trial) * ng.grad(test) + 1j / ROOT_ALPHA * trial * test
    operator = ng.BilinearForm(integrand * ng.dx, symmetric=True)
    disc = ng.IfPos(0.1**2 - (ng.x - 0.5) ** 2 - (ng.y - 0.5) ** 2, 1j, 0)
    load = ng.LinearForm(disc * test * ng.dx(bonus_intorder=2))
    cycle = ng.Preconditioner(operator, "multigrid", inverse="sparsecholesky")
    for iteration in range(100):
        operator.Assemble()
        load.Assemble()
        solver = ng.CGSolver(operator.mat, cycle.mat, tol=1e-6, maxiter=100, printrates=False)
        w.vec.data += solver * (load.vec - operator.mat * w.vec).Evaluate()
        eta = lean_estimator(mesh, w, disc) if lean else estimator(mesh, w.vec.FV().NumPy())
        if np.linalg.norm(eta) < tol_h:
            print(json.dumps({"iterations": iteration, "vertices": mesh.nv}))
            return
        mesh.ngmesh.Elements2D().NumPy()["refine"] = eta >= THETA * eta.max()
        mesh.Refine()


if __name__ == "__main__":
    main(float(sys.argv[1]), "lean" in sys.argv[2:])
