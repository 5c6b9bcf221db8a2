"""Algorithm 1 in legacy FEniCS 2019.1, the paper's own software. It shares no code with adareg.

    micromamba create -y -p legacy-env -c conda-forge fenics=2019.1.0
    micromamba run -p legacy-env python benchmarks/legacy.py [--second CELLS] [EXAMPLE ...]

`--second` takes the second reading instead, from this number of cells along a side.
"""

import argparse
from collections import namedtuple
import time
from typing import Any

from dolfin import (
    CellDiameter,
    Constant,
    DirichletBC,
    FacetArea,
    FacetNormal,
    FiniteElement,
    Function,
    FunctionSpace,
    Mesh,
    MeshFunction,
    SpatialCoordinate,
    TestFunction,
    TestFunctions,
    TrialFunctions,
    UnitIntervalMesh,
    UnitSquareMesh,
    assemble,
    avg,
    conditional,
    dS,
    dx,
    exp,
    grad,
    inner,
    jump,
    le,
    parameters,
    refine,
    set_log_active,
    solve,
    split,
)
import numpy as np

RHO = 0.5
Example = namedtuple("Example", "target dim cells alpha theta tol_alpha tol_h")


def gaussian(x: Any, alpha: Any) -> Any:
    y = -500 * (x[0] - 0.5) ** 2
    return (1 + 1e6 * alpha * (4 * y**2 + 12 * y + 3)) * exp(y) / (1 + 3e6 * alpha)


def layer(x: Any, alpha: Any) -> Any:
    return Constant(1)


def disc(x: Any, alpha: Any) -> Any:
    return conditional(le((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2, 0.1**2), 1.0, 0.0)


EXAMPLES = {
    "gaussian_alpha_only": Example(gaussian, 1, 10_000, 1e-8, 0, 1e-8, np.inf),
    "layer_alpha_only": Example(layer, 1, 10_000, 1e-6, 0, 1e-7, np.inf),
    "gaussian_full": Example(gaussian, 1, 128, 1e-8, 0.5, 1e-6, 1e-6),
    "layer_full": Example(layer, 1, 128, 1e-6, 0.5, 1e-6, 1e-5),
    "disc_full": Example(disc, 2, 32, 1e-8, 0.2, 1e-5, 1e-4),
}


def estimators(mesh: Mesh, values: np.ndarray, example: Example, is_second: bool) -> tuple:
    """Solve with these values of α_h. Returns η_h,T and η_α,T. Δ vanishes on linear elements."""
    P1 = FiniteElement("Lagrange", mesh.ufl_cell(), 1)
    X, P0 = FunctionSpace(mesh, P1 * P1), FunctionSpace(mesh, "DG", 0)
    alpha, alpha_h = Constant(example.alpha), Function(P0)
    alpha_h.vector()[:] = values
    d = example.target(SpatialCoordinate(mesh), alpha)
    dT = dx(mesh, degree=4 if example.dim == 2 else 12)

    (u, z), (phi, psi) = TrialFunctions(X), TestFunctions(X)
    b = alpha_h * inner(grad(u), grad(phi)) - z * phi + inner(grad(z), grad(psi)) + u * psi
    solution = Function(X)
    solve(b * dx == d * psi * dT, solution, DirichletBC(X, (0, 0), "on_boundary"))

    u, z = split(solution)
    T, h, n = TestFunction(P0), CellDiameter(mesh), FacetNormal(mesh)
    h_E = avg(h if example.dim == 1 else FacetArea(mesh))
    a = alpha_h if is_second else alpha
    in_cells = h**2 * ((d - u) ** 2 + z**2 / a)
    on_facets = h_E * (jump(grad(z), n) ** 2 + jump(a * grad(u), n) ** 2 / avg(a))
    eta_h = assemble(in_cells * T * dT + on_facets * avg(T) * dS)
    eta_alpha = assemble((alpha_h - alpha) ** 2 / alpha * grad(u) ** 2 * T * dx)
    return np.sqrt(eta_h.get_local()), np.sqrt(eta_alpha.get_local())


def refined(mesh: Mesh, marked: np.ndarray) -> tuple:
    """The finer mesh, and the parent of each of its cells."""
    markers = MeshFunction("bool", mesh, mesh.topology().dim())
    markers.array()[:] = marked
    fine = refine(mesh, markers)
    if mesh.topology().dim() == 2:
        return fine, fine.data().array("parent_cell", 2).astype(int)
    starts, fine_starts = (m.coordinates()[m.cells(), 0].min(axis=1) for m in (mesh, fine))
    order = np.argsort(starts)
    return fine, order[np.searchsorted(starts[order], fine_starts, side="right") - 1]


def algorithm_1(example: Example, is_second: bool) -> tuple:
    """The number of iterations, and that of the last mesh's vertices."""
    cells = example.cells
    mesh = UnitIntervalMesh(cells) if example.dim == 1 else UnitSquareMesh(cells, cells)
    alpha_h = np.ones(mesh.num_cells())
    for iteration in range(1000):
        eta_h, eta_alpha = estimators(mesh, alpha_h, example, is_second)
        lowering = np.linalg.norm(eta_alpha) >= example.tol_alpha
        refining = np.linalg.norm(eta_h) >= example.tol_h
        if not (lowering or refining):
            return iteration, mesh.num_vertices()
        if lowering:
            r = (eta_alpha - eta_alpha.min()) / np.ptp(eta_alpha)
            alpha_h = example.alpha + (alpha_h - example.alpha) * (1 + r * (RHO - 1))
        marked = refining & (eta_h >= example.theta * eta_h.max())
        if lowering or is_second:
            marked &= eta_h >= eta_alpha
        if marked.any():
            mesh, parents = refined(mesh, marked)
            alpha_h = alpha_h[parents]
    raise RuntimeError("The loop has not ended.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", default=list(EXAMPLES))
    parser.add_argument("--second", type=int, metavar="CELLS")
    arguments = parser.parse_args()
    set_log_active(False)
    parameters["refinement_algorithm"] = "plaza_with_parent_facets"
    parameters["reorder_dofs_serial"] = False  # so that values by cell are in the cells' order
    for name in arguments.examples:
        example = EXAMPLES[name]._replace(cells=arguments.second or EXAMPLES[name].cells)
        started = time.process_time()
        iterations, vertices = algorithm_1(example, bool(arguments.second))
        seconds = time.process_time() - started
        print(f"{name}: {iterations} iterations, {vertices:,} vertices, {seconds:.0f} s of CPU")


if __name__ == "__main__":
    main()
