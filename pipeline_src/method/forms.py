"""The variational forms, written once for every cell type, degree and problem.

They are defined on an abstract mesh, so that each is compiled once and only bound to the meshes
that the loop makes. Data enters as its cell-wise projection (see `mesh.data`), and an absent
term is left out. What is integrated at points is in `newton`.
"""

from functools import cache, reduce

import ufl
from ufl import avg, div, dot, grad, inner, jump

from pipeline_src.mesh.cells import DIMENSIONS, is_simplex
from pipeline_src.mesh.data.coefficients import Terms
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
    def __init__(self, cell_type: str, degree: int, terms: Terms) -> None:
        dim = DIMENSIONS[cell_type]
        mesh = ufl.Mesh(lagrange(cell_type, 1, (dim,)))

        def space(degree: int | None, *shape: int, broken: bool = True) -> ufl.FunctionSpace:
            return ufl.FunctionSpace(mesh, lagrange(cell_type, degree or 0, shape or None, broken))

        def symbol(degree: int | None) -> ufl.Coefficient:
            return ufl.Coefficient(space(degree))

        V = space(degree, broken=False)
        trial, test = ufl.TrialFunction(V), ufl.TestFunction(V)
        self.alpha = alpha = ufl.Constant(mesh)
        self.u, self.z = u, z = ufl.Coefficient(V), ufl.Coefficient(V)
        self.kappa, self.kappa_T = symbol(terms.diffusion), symbol(0)
        self.b = [symbol(terms.velocity) for _ in range(dim)]
        self.c, self.g, self.f = symbol(terms.reaction), symbol(terms.source), symbol(terms.control)
        self.w, self.d, self.e = symbol(terms.observe), symbol(degree), symbol(degree)
        self.exact_gradients = ufl.Coefficient(space(degree, 2 * dim))

        kappa, kappa_T = (1, 1) if terms.diffusion is None else (self.kappa, self.kappa_T)
        b = ufl.zero(dim) if terms.velocity is None else ufl.as_vector(self.b)
        c, g = (0 if terms.reaction is None else self.c), (0 if terms.source is None else self.g)
        w, d, e = (1 if terms.observe is None else self.w), self.d, self.e if terms.observe else 0
        f = z / alpha if terms.control is None else self.f

        # On a simplex the integrands are polynomials, whose degree UFL knows.
        extra = max(
            order or 0 for order in (terms.diffusion, terms.velocity, terms.reaction, terms.observe)
        )
        rule = {} if is_simplex(cell_type) else {"quadrature_degree": 2 * degree + 1 + extra}
        dx = ufl.dx(mesh, metadata=rule)

        def L(
            u: ufl.core.expr.Expr, v: ufl.core.expr.Expr, kappa: ufl.core.expr.Expr
        ) -> ufl.core.expr.Expr:
            return kappa * inner(grad(u), grad(v)) + dot(b, grad(u)) * v + c * u * v

        # In matrices κ and w are always symbols, so that the paper's α_h can take their place.
        self.stiffness = self.kappa * inner(grad(trial), grad(test)) * dx
        self.operator, self.transpose = (
            L(trial, test, self.kappa) * dx,
            L(test, trial, self.kappa) * dx,
        )
        self.mass = self.w * trial * test * dx
        self.load = z * test * dx
        self.target_load = d * test * dx
        self.state_residual = (g * test - L(u, test, kappa)) * dx
        self.adjoint_residual = ((w * (d - u) + e) * test - L(test, z, kappa)) * dx
        self.observed = w * u * u * dx
        self.misfit = (w * (u - d) - 2 * e) * (u - d) * dx
        """With the remainder of d, it is ∫ w (u − d)²."""

        # An estimator need not be integrated exactly.
        rule = {"quadrature_degree": 2 * degree + 2} if extra else rule
        dx, dS = ufl.dx(mesh, metadata=rule), ufl.dS(mesh, metadata=rule)
        h_T, h_E, n = ufl.CellDiameter(mesh), facet_diameter(mesh, cell_type), ufl.FacetNormal(mesh)
        kappa_E = 1 if terms.diffusion is None else ufl.max_value(*map(self.kappa_T, "+-"))
        flux_u, flux_z = kappa * grad(u), kappa * grad(z) + b * z
        # T and E are 1 on one cell, and avg(E) gives each of the two cells at a facet its half.
        T, E = ufl.TestFunction(space(0, 4)), ufl.TestFunction(space(0, 2))
        self.residuals = (
            h_T**2 / kappa_T * squared(w * (d - u) + e + div(flux_z) - c * z) * T[0]
            + h_T**2 / kappa_T * squared(f + g + div(flux_u) - dot(b, grad(u)) - c * u) * T[1]
            + squared(grad(u)) * T[2]
            + squared(grad(z)) * T[3]
        ) * dx
        """R_z², R_u², ‖∇u‖² and ‖∇z‖² by cell, without the paper's factors of α."""
        self.jumps = (
            h_E / kappa_E * squared(jump(flux_z, n)) * avg(E[0])
            + h_E / kappa_E * squared(jump(flux_u, n)) * avg(E[1])
        ) * dS
        """J_z² and J_u², likewise."""
        grad_u, grad_z = (
            ufl.as_vector([self.exact_gradients[i + j] for j in range(dim)]) for i in (0, dim)
        )
        self.error = (alpha * squared(grad_u - grad(u)) + squared(grad_z - grad(z))) * dx


forms_for = cache(Forms)
