"""Verfürth's estimator for reaction and diffusion, whose constants do not depend on α:

η_h,T² = m_T² ‖d − u_h + αΔu_h‖²_T + ½ Σ_E m_E α^(−½) ‖α [∇u_h]‖²_E,     m = min(h/√α, 1)

η_α is the paper's own.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import ufl
from dolfinx import fem
from ufl import avg, div, grad, jump

from pipeline_src.fem.reference import lagrange
from pipeline_src.fem.space import Space
from pipeline_src.paper.forms import facet_diameter, forms_for, squared
from pipeline_src.paper.optimality import ProjectedTarget


@dataclass(frozen=True)
class EnergyResiduals:
    """Squares by cell."""

    R: np.ndarray
    grad_u: np.ndarray
    u: np.ndarray
    J: np.ndarray
    """The cell's half of the jumps at its facets."""


@cache
def _forms(cell_type: str, degree: int) -> tuple[ufl.Form, ufl.Form]:
    """In the symbols of the paper's forms."""
    paper = forms_for(cell_type, degree)
    mesh = paper.mesh
    alpha = paper.alpha
    u = paper.u
    d = paper.d
    m_T = ufl.min_value(ufl.CellDiameter(mesh) / ufl.sqrt(alpha), 1)
    m_E = ufl.min_value(facet_diameter(mesh, cell_type) / ufl.sqrt(alpha), 1)
    # T and E are 1 on one cell, and avg(E) gives each of the two cells at a facet its half.
    T = ufl.TestFunction(ufl.FunctionSpace(mesh, lagrange(cell_type, 0, (3,), broken=True)))
    E = ufl.TestFunction(ufl.FunctionSpace(mesh, lagrange(cell_type, 0, broken=True)))
    residual = m_T**2 * squared(d - u + alpha * div(grad(u)))
    jumps = m_E * alpha**1.5 * squared(jump(grad(u), ufl.FacetNormal(mesh)))
    inside = (residual * T[0] + squared(grad(u)) * T[1] + squared(u) * T[2]) * paper.dx
    return inside, jumps * avg(E) * paper.dS


def residuals(V: Space, d: ProjectedTarget, alpha: float, u: fem.Function) -> EnergyResiduals:
    mesh = V.mesh
    paper = forms_for(V.mesh.cell_type, V.degree)
    values = {paper.u: u, paper.d: d.function, paper.alpha: alpha}
    inside, between = (mesh.by_cell(form, values) for form in _forms(mesh.cell_type, V.degree))
    parts = EnergyResiduals(*inside.clip(0), *between.clip(0))
    parts.R[:] += np.minimum(mesh.diameters**2 / alpha, 1) * d.remainder
    return parts
