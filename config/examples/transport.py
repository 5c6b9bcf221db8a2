"""A scheme with an inflow, a bounded control and a stabilisation on the inner facets."""

from typing import Any

from ufl import Form, as_vector, div, dot, grad, jump, max_value, min_value, pi, sin
from ufl.core.expr import Expr

import adareg


def washing(p: Any) -> adareg.Scheme:
    """−εΔu + b·∇u = f. A sink −most ≤ f ≤ 0 is to clear what flows in before it reaches x = 1."""
    u, z, phi, psi = p.unknowns()
    epsilon, most = p.options["epsilon"], p.options["most"]
    b = as_vector([1, 0])
    w = p.x[0] ** 4

    def bounded(f: Expr) -> Expr:
        return max_value(-most, min_value(f, 0))

    def a(u: Expr, v: Expr) -> Form:
        # Continuous interior penalty is symmetric, so the adjoint is stabilised alike.
        penalty = 0.05 * p.h_E**2 * jump(grad(u), p.n) * jump(grad(v), p.n) * p.dS
        return (epsilon * dot(grad(u), grad(v)) + dot(b, grad(u)) * v) * p.dx + penalty

    f = bounded(z / p.alpha_h)
    R_u = f - dot(b, grad(u)) + epsilon * div(grad(u))
    R_z = -w * u + dot(b, grad(z)) + epsilon * div(grad(z))
    return adareg.Scheme(
        residual=a(u, phi) - f * phi * p.dx + a(psi, z) + w * u * psi * p.dx,
        boundary_value=sin(pi * p.x[1]) ** 4,
        eta_h=p.h * (p.alpha * R_u**2 + R_z**2) * p.dx,
        eta_alpha=p.alpha * (bounded(z / p.alpha) - f) ** 2 * p.dx,
        control=f,
        cost=(w * u**2 + p.alpha * f**2) / 2 * p.dx,
    )
