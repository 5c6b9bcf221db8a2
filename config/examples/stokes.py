"""A scheme for a system with a vector state. docs/own-equation.md explains the names."""

from typing import Any

from basix.ufl import element
from ufl import Form, as_vector, div, dot, exp, grad, inner, jump
from ufl.core.expr import Expr

import adareg


def stirring(p: Any) -> adareg.Scheme:
    """A force f stirs a Stokes flow, −Δu + ∇q = f and ∇·u = 0, towards a narrow vortex."""
    cell = p.mesh.basix_cell()
    taylor_hood = element("P", cell, 2, shape=(2,)), element("P", cell, 1)
    (u, q), (z, r), (phi, chi), (psi, xi) = p.unknowns(*taylor_hood)
    x, y = p.x[0] - 0.35, p.x[1] - 0.35
    d = 20 * exp(-100 * (x**2 + y**2)) * as_vector([-y, x])
    f = z / p.alpha_h
    dx = p.dx(degree=6)

    def stokes(u: Expr, q: Expr, v: Expr, w: Expr) -> Expr:
        # The walls leave the pressure's level open, and the last term sets its mean to 0.
        return inner(grad(u), grad(v)) - q * div(v) - div(u) * w - 1e-8 * q * w

    def residuals(u: Expr, q: Expr, load: Expr) -> Form:
        inside = p.h**2 * (load + div(grad(u)) - grad(q)) ** 2 + div(u) ** 2
        return inside * dx + p.h_E * jump(grad(u), p.n) ** 2 * p.dS

    state = stokes(u, q, phi, chi) - dot(f, phi)
    adjoint = stokes(z, r, psi, xi) + dot(u - d, psi)
    return adareg.Scheme(
        residual=(state + adjoint) * dx,
        eta_h=p.alpha * residuals(u, q, f) + residuals(z, r, d - u),
        eta_alpha=p.alpha * (z / p.alpha - f) ** 2 * dx,
        control=f,
        cost=((u - d) ** 2 + p.alpha * f**2) / 2 * dx,
    )
