"""One linear solve of the optimality system on the disc's large mesh, by one of four solvers.

Each times its set-up or factorisation and its solve, but not the assembly. The first saves the
mesh for the others. All print ‖(u_h, z_h)‖_X for d = 1 − |x − ½|², to show that they agree.

    python benchmarks/single_solve.py multigrid|aggregation|mumps|ngsolve MESH.npz
"""

import json
import sys
from time import perf_counter
from typing import Any

import numpy as np

ALPHA = 1e-8
DISC = {
    "domain": {"shape": "square", "cells": 32},
    "target": {"kind": "disc"},
    "alpha": ALPHA,
    "adapt": {"strategy": "fixed", "theta": 0.2, "tol_h": 2.4e-5},
    "solver": {"fallback": False},
}


def target(x: Any, y: Any) -> Any:
    """A polynomial, so that every library integrates it alike."""
    return 1 - (x - 0.5) ** 2 - (y - 0.5) ** 2


def product(path: str, with_ancestry: bool) -> tuple[float, float]:
    from pipeline_src.inputs.targets import Target
    from pipeline_src.mesh.cells import Mesh
    from pipeline_src.mesh.partition import Partition
    from pipeline_src.method.loop import iterate, starting_alpha_h
    from pipeline_src.method.optimality import solve
    from pipeline_src.method.problem import Problem
    from pipeline_src.run.job import prepare
    from pipeline_src.run.start import starting_problem

    job, ancestry = prepare(DISC), None
    if with_ancestry:
        start = starting_problem(job)
        for iteration in iterate(start, starting_alpha_h(start)):
            cells, ancestry = iteration.problem.cells, iteration.problem.ancestry
        np.savez(path, x=cells.block.x, cells=cells.block.cells)
        del iteration
    else:
        cells = Partition.of(Mesh("triangle", **np.load(path)), job.comm)
    alpha_h = np.full(cells.n_owned, ALPHA)
    problem = Problem(job.case, Target(lambda x: target(*x)), cells, alpha_h * np.inf)
    problem.ancestry = ancestry
    _, load = problem.matrices, problem.target_load
    started = perf_counter()
    z = solve(problem, alpha_h).z
    return perf_counter() - started, float(np.sqrt(load @ problem.V.values(z)))


def mumps(path: str) -> tuple[float, float]:
    from mpi4py import MPI

    import baseline
    import basix.ufl
    import dolfinx
    import ufl
    from petsc4py import PETSc

    stored, element = np.load(path), basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, stored["cells"], element, stored["x"])
    alpha_h = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
    alpha_h.x.array[:] = ALPHA
    problem = baseline.optimality_system(alpha_h, target(*ufl.SpatialCoordinate(mesh)))
    PETSc.Log.begin()
    problem.solve()
    seconds = sum(PETSc.Log.Event(name).getPerfInfo()["time"] for name in ("PCSetUp", "KSPSolve"))
    return seconds, float(np.sqrt(problem.b.dot(problem.x)))


def ngsolve(path: str) -> tuple[float, float]:
    """Its sparse Cholesky, on the symmetric form [[−A, M], [M, K]]."""
    import netgen.meshing
    import ngsolve as ng

    x, cells = (np.load(path)[name] for name in ("x", "cells"))
    edges = np.stack([cells.ravel(), np.roll(cells, 1, axis=1).ravel()], axis=1)
    boundary = edges[(np.abs(x[edges].mean(axis=1) - 0.5) == 0.5).any(axis=1)]
    mesh = netgen.meshing.Mesh(dim=2)
    mesh.AddPoints(x)
    mesh.AddElements(dim=2, index=mesh.AddRegion("square", dim=2), data=cells, base=0)
    mesh.AddElements(dim=1, index=mesh.AddRegion("wall", dim=1), data=boundary, base=0)
    ng.SetNumThreads(1)
    V = ng.H1(ng.Mesh(mesh), order=1, dirichlet="wall")
    X = V * V
    (u, z), (phi, psi) = X.TnT()
    form = -ALPHA * ng.grad(u) * ng.grad(phi) + z * phi + u * psi + ng.grad(z) * ng.grad(psi)
    b = ng.BilinearForm(form * ng.dx, symmetric=True).Assemble()
    load = ng.LinearForm(target(ng.x, ng.y) * psi * ng.dx(bonus_intorder=2)).Assemble()
    solution = ng.GridFunction(X)
    started = perf_counter()
    solution.vec.data = b.mat.Inverse(X.FreeDofs(), inverse="sparsecholesky") * load.vec
    return perf_counter() - started, float(np.sqrt(ng.InnerProduct(load.vec, solution.vec)))


if __name__ == "__main__":
    solver, mesh_file = sys.argv[1:]
    if solver in ("multigrid", "aggregation"):
        seconds, norm = product(mesh_file, with_ancestry=solver == "multigrid")
    else:
        seconds, norm = {"mumps": mumps, "ngsolve": ngsolve}[solver](mesh_file)
    print(json.dumps({"seconds": seconds, "vertices": len(np.load(mesh_file)["x"]), "norm": norm}))
