"""A second reading of the paper, in which η_h is the residual of the equation that is solved."""

from typing import Any

from ufl import avg, div, grad, inner, jump

import adareg


def with_alpha_h(p: Any) -> adareg.Scheme:
    """The paper's scheme, but R_u and J_u have α_h where the paper prints α."""
    u, z, phi, psi = p.unknowns()
    alpha, alpha_h = p.alpha, p.alpha_h
    state = alpha_h * inner(grad(u), grad(phi)) - z * phi
    adjoint = inner(grad(z), grad(psi)) + (u - p.d) * psi
    R_u = z + alpha_h * div(grad(u))
    R_z = p.d - u + div(grad(z))
    J_u = jump(alpha_h * grad(u), p.n)
    J_z = jump(grad(z), p.n)
    in_cells = p.h**2 * (R_u**2 / alpha_h + R_z**2)
    on_facets = p.h_E * (J_u**2 / avg(alpha_h) + J_z**2)
    f = z / alpha_h
    return adareg.Scheme(
        residual=(state + adjoint) * p.dx,
        eta_h=in_cells * p.dx + on_facets * p.dS,
        eta_alpha=(alpha_h - alpha) ** 2 / alpha * grad(u) ** 2 * p.dx,
        control=f,
        cost=((u - p.d) ** 2 + alpha * f**2) / 2 * p.dx,
    )
