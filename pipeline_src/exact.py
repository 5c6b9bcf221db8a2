"""The true solution where it is known, and the error of a discrete one in the X-norm."""

from dataclasses import dataclass
from functools import cache, partial

from dolfinx import fem
import numpy as np
import ufl

from pipeline_src.fem import Space, lagrange
from pipeline_src.fem.projection import projection
from pipeline_src.geometry.cells import DIMENSIONS, PointFunction, is_simplex
from pipeline_src.parallel.root import collectively

MAX_PIECES = 2**14
"""The most pieces of the domain that the exact gradients are integrated on, on a coarse mesh."""


@dataclass(frozen=True)
class ExactSolution:
    """The true u and z, as functions of points (dim, n)."""

    values: PointFunction
    """u, then z."""
    gradients: PointFunction
    """The components of ∇u, then those of ∇z."""
    width: float
    """The width of its narrowest feature."""


@cache
class _Error:
    """α‖∇(u − u_h)‖² + ‖∇(z − z_h)‖², from the projections of ∇u and ∇z."""

    def __init__(self, cell_type: str, degree: int) -> None:
        dim = DIMENSIONS[cell_type]
        mesh = ufl.Mesh(lagrange(cell_type, 1, (dim,)))
        V = ufl.FunctionSpace(mesh, lagrange(cell_type, degree))
        both = ufl.FunctionSpace(mesh, lagrange(cell_type, degree, (2 * dim,), broken=True))
        self.alpha = ufl.Constant(mesh)
        self.u, self.z = ufl.Coefficient(V), ufl.Coefficient(V)
        self.exact = exact = ufl.Coefficient(both)
        of_u = ufl.as_vector([exact[i] for i in range(dim)]) - ufl.grad(self.u)
        of_z = ufl.as_vector([exact[dim + i] for i in range(dim)]) - ufl.grad(self.z)
        rule = {} if is_simplex(cell_type) else {"quadrature_degree": 2 * degree + 1}
        self.error = (self.alpha * of_u**2 + of_z**2) * ufl.dx(mesh, metadata=rule)


class ExactGradients:
    """The true ∇u and ∇z as polynomials on each cell, with the squared norms of the rest."""

    def __init__(self, exact: ExactSolution, V: Space) -> None:
        self._mesh = mesh = V.mesh
        self._forms = _Error(mesh.cell_type, V.degree)
        sampling = max(exact.width**mesh.dim, mesh.all_ranks.sum(mesh.volumes) / MAX_PIECES)
        project = partial(projection, exact.gradients, mesh, V.degree, sampling, 2 * mesh.dim)
        projected = collectively(V.comm, project)
        element = self._forms.exact.ufl_element()
        self._function = mesh.function(element, projected.coefficients.transpose(1, 2, 0))
        self._rest_of_u, self._rest_of_z = map(mesh.all_ranks.sum, np.split(projected.remainder, 2))

    def error(self, u: fem.Function, z: fem.Function, alpha: float) -> float:
        """‖(u − u_h, z − z_h)‖_X"""
        forms = self._forms
        values = {forms.u: u, forms.z: z, forms.alpha: alpha, forms.exact: self._function}
        resolved = self._mesh.integrate(forms.error, values)
        return float(np.sqrt(resolved + alpha * self._rest_of_u + self._rest_of_z))
