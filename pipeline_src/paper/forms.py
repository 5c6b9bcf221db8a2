"""The paper's variational forms, written once for every cell type and degree.

They are defined on an abstract mesh, so that each is compiled once and only bound to the meshes
that the loop makes. The target enters as its cell-wise projection.
"""

from functools import cache, reduce

import ufl
from ufl import avg, div, grad, inner, jump

from pipeline_src.fem import lagrange
from pipeline_src.geometry.cells import DIMENSIONS, is_simplex


def squared(v: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    """|v|²"""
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
    """The forms for one cell type and degree, and the symbols that they are written in."""

    def __init__(self, cell_type: str, degree: int) -> None:
        dim = DIMENSIONS[cell_type]
        self.mesh = mesh = ufl.Mesh(lagrange(cell_type, 1, (dim,)))

        def broken(degree: int, *shape: int) -> ufl.FunctionSpace:
            return ufl.FunctionSpace(mesh, lagrange(cell_type, degree, shape or None, broken=True))

        V = ufl.FunctionSpace(mesh, lagrange(cell_type, degree))
        trial, test = ufl.TrialFunction(V), ufl.TestFunction(V)
        self.alpha = alpha = ufl.Constant(mesh)
        self.u = u = ufl.Coefficient(V)
        self.z = z = ufl.Coefficient(V)
        self.d = d = ufl.Coefficient(broken(degree))
        self.weight = ufl.Coefficient(broken(0))
        """1, or α_h."""

        # On a simplex the integrands are polynomials, whose degree UFL knows.
        rule = {} if is_simplex(cell_type) else {"quadrature_degree": 2 * degree + 1}
        self.dx = dx = ufl.dx(mesh, metadata=rule)
        self.dS = dS = ufl.dS(mesh, metadata=rule)

        self.stiffness = self.weight * inner(grad(trial), grad(test)) * dx
        self.mass = self.weight * trial * test * dx
        self.load = z * test * dx
        self.target_load = d * test * dx
        self.misfit = squared(u - d) * dx

        h_T = ufl.CellDiameter(mesh)
        h_E = facet_diameter(mesh, cell_type)
        n = ufl.FacetNormal(mesh)
        # T and E are 1 on one cell, and avg(E) gives each of the two cells at a facet its half.
        T, E = ufl.TestFunction(broken(0, 4)), ufl.TestFunction(broken(0, 2))
        self.residuals = (
            h_T**2 * squared(d - u + div(grad(z))) * T[0]
            + h_T**2 * squared(z / alpha + div(grad(u))) * T[1]
            + squared(grad(u)) * T[2]
            + squared(grad(z)) * T[3]
        ) * dx
        """R_z², R_u², ‖∇u‖² and ‖∇z‖² by cell, without the paper's factors of α."""
        self.jumps = (
            h_E * squared(jump(grad(z), n)) * avg(E[0])
            + h_E * squared(jump(grad(u), n)) * avg(E[1])
        ) * dS
        """J_z² and J_u², likewise."""


forms_for = cache(Forms)
