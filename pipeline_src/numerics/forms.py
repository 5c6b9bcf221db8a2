"""The variational forms, written once for every cell type and degree.

They are defined on an abstract mesh, so that each is compiled once and only bound to the meshes
that the loop makes. The target d enters as its cell-wise projection: see `projection`.
"""

from functools import cache, reduce

import basix
import basix.ufl
import ufl
from dolfinx import fem
from ufl import avg, div, grad, inner, jump

from pipeline_src.mesh.cells import DIMENSIONS, is_simplex
from pipeline_src.numerics.jit import compile_form

INDICATORS = ("R_z", "R_u", "J_z", "J_u", "eta_alpha", "norm")


@cache
def lagrange(
    cell_type: str, degree: int, shape: tuple[int, ...] | None = None, discontinuous: bool = False
) -> basix.ufl._ElementBase:
    variant = basix.LagrangeVariant.equispaced
    return basix.ufl.element(
        "Lagrange", cell_type, degree, variant, shape=shape, discontinuous=discontinuous
    )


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
        self.elements = {
            "continuous": lagrange(cell_type, degree),
            "cellwise": lagrange(cell_type, 0, discontinuous=True),
            "indicators": lagrange(cell_type, 0, (len(INDICATORS),), discontinuous=True),
            "broken": lagrange(cell_type, degree, discontinuous=True),
            "gradients": lagrange(cell_type, degree, (2 * dim,), discontinuous=True),
        }
        V, Q, W, D, G = (ufl.FunctionSpace(mesh, element) for element in self.elements.values())
        trial, test, w = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.TestFunction(W)
        self.alpha = alpha = ufl.Constant(mesh)
        self.coefficients = {
            name: ufl.Coefficient(space)
            for name, space in {"alpha_h": Q, "u": V, "z": V, "d": D, "gradients": G}.items()
        }
        alpha_h, u, z, d, gradients = self.coefficients.values()

        # On a simplex the integrands are polynomials, whose degree UFL knows.
        rule = {} if is_simplex(cell_type) else {"quadrature_degree": 2 * degree + 1}
        dx, dS = ufl.dx(mesh, metadata=rule), ufl.dS(mesh, metadata=rule)
        h_T, h_E, n = ufl.CellDiameter(mesh), facet_diameter(mesh, cell_type), ufl.FacetNormal(mesh)

        def squared(v: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
            return inner(v, v)

        # avg(w) gives each of the two cells at a facet its half.
        indicators = (
            h_T**2 * squared(d + div(grad(z)) - u) * w[0] * dx
            + h_T**2 / alpha * squared(alpha * div(grad(u)) + z) * w[1] * dx
            + h_E * squared(jump(grad(z), n)) * avg(w[2]) * dS
            + h_E * alpha * squared(jump(grad(u), n)) * avg(w[3]) * dS
            + squared((alpha_h - alpha) * grad(u)) / alpha * w[4] * dx
            + (alpha * squared(grad(u)) + squared(grad(z))) * w[5] * dx
        )
        grad_u, grad_z = (ufl.as_vector([gradients[i + j] for j in range(dim)]) for i in (0, dim))
        self._forms = {
            # With α_h = 1, the first two are the plain stiffness and mass matrices.
            "stiffness": alpha_h * inner(grad(trial), grad(test)) * dx,
            "mass": alpha_h * trial * test * dx,
            "load": d * test * dx,
            "indicators": indicators,
            "error": (alpha * squared(grad_u - grad(u)) + squared(grad_z - grad(z))) * dx,
            "misfit": squared(u - d) * dx,
        }
        self.compiled = cache(self._compile)

    def _compile(self, name: str) -> fem.forms.CompiledForm:
        return compile_form(self._forms[name])


@cache
def forms_for(cell_type: str, degree: int) -> Forms:
    return Forms(cell_type, degree)
