"""The variational forms, written once for every cell type and degree.

They are defined on an abstract mesh, so that each is compiled once and only bound to the meshes
that the loop makes. The target d enters as its cell-wise projection: see `mesh.projection`.
"""

from functools import cache, reduce

import basix.ufl
import ufl
from ufl import avg, div, grad, inner, jump

from pipeline_src.mesh.cells import DIMENSIONS, is_simplex
from pipeline_src.mesh.partition import lagrange


def squared(v: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    return inner(v, v)


def facet_diameter(mesh: ufl.Mesh, cell_type: str) -> ufl.core.expr.Expr:
    """h_E; in 1D, the mean length of the two cells at the node."""
    if cell_type == "interval":
        return avg(ufl.CellDiameter(mesh))
    J = ufl.geometry.FacetJacobian(mesh)("+")
    if DIMENSIONS[cell_type] == 2:
        chords = [J[:, 0]]
    else:
        a, b = J[:, 0], J[:, 1]
        chords = [a, b, a - b] if is_simplex(cell_type) else [a + b, a - b]
    return ufl.sqrt(reduce(ufl.max_value, [inner(chord, chord) for chord in chords]))


class Forms:
    def __init__(self, cell_type: str, degree: int) -> None:
        dim = DIMENSIONS[cell_type]
        mesh = ufl.Mesh(basix.ufl.element("Lagrange", cell_type, 1, shape=(dim,)))

        def space(degree: int, *shape: int, broken: bool = True) -> ufl.FunctionSpace:
            return ufl.FunctionSpace(mesh, lagrange(cell_type, degree, shape or None, broken))

        V = space(degree, broken=False)
        trial, test, T = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.TestFunction(space(0, 6))
        self.alpha = alpha = ufl.Constant(mesh)
        self.alpha_h = alpha_h = ufl.Coefficient(space(0))
        self.u, self.z = u, z = ufl.Coefficient(V), ufl.Coefficient(V)
        self.d = d = ufl.Coefficient(space(degree))
        self.exact_gradients = ufl.Coefficient(space(degree, 2 * dim))

        # On a simplex the integrands are polynomials, whose degree UFL knows.
        rule = {} if is_simplex(cell_type) else {"quadrature_degree": 2 * degree + 1}
        dx, dS = ufl.dx(mesh, metadata=rule), ufl.dS(mesh, metadata=rule)
        h_T, h_E, n = ufl.CellDiameter(mesh), facet_diameter(mesh, cell_type), ufl.FacetNormal(mesh)

        # With α_h = 1, these are the plain stiffness and mass matrices.
        self.stiffness = alpha_h * inner(grad(trial), grad(test)) * dx
        self.mass = alpha_h * trial * test * dx
        self.target_load = d * test * dx
        self.load = z * test * dx
        self.misfit = squared(u - d) * dx
        # T is 1 on one cell, and avg(T) gives each of the two cells at a facet its half.
        self.indicators = (
            h_T**2 * squared(d + div(grad(z)) - u) * T[0] * dx
            + h_T**2 / alpha * squared(alpha * div(grad(u)) + z) * T[1] * dx
            + h_E * squared(jump(grad(z), n)) * avg(T[2]) * dS
            + h_E * alpha * squared(jump(grad(u), n)) * avg(T[3]) * dS
            + squared(grad(u)) * T[4] * dx
            + squared(grad(z)) * T[5] * dx
        )
        """R_z², R_u², J_z², J_u², ‖∇u‖² and ‖∇z‖² by cell."""
        grad_u, grad_z = (
            ufl.as_vector([self.exact_gradients[i + j] for j in range(dim)]) for i in (0, dim)
        )
        self.error = (alpha * squared(grad_u - grad(u)) + squared(grad_z - grad(z))) * dx


@cache
def forms_for(cell_type: str, degree: int) -> Forms:
    return Forms(cell_type, degree)
