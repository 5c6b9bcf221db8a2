"""A scheme for a semilinear equation. docs/own-equation.md explains the names."""

from typing import Any

from ufl import div, grad, inner, jump

import adareg


def semilinear(p: Any) -> adareg.Scheme:
    """−Δu + c u³ = f, with α_h in the cost, so that f = z/α_h."""
    u, z, phi, psi = p.unknowns()
    c = p.options["c"]
    f = z / p.alpha_h
    state = inner(grad(u), grad(phi)) + (c * u**3 - f) * phi
    adjoint = inner(grad(z), grad(psi)) + (3 * c * u**2 * z + u - p.d) * psi

    R_u = f - c * u**3 + div(grad(u))
    R_z = p.d - u - 3 * c * u**2 * z + div(grad(z))
    jumps = p.alpha * jump(grad(u), p.n) ** 2 + jump(grad(z), p.n) ** 2
    return adareg.Scheme(
        residual=(state + adjoint) * p.dx,
        eta_h=p.h**2 * (p.alpha * R_u**2 + R_z**2) * p.dx + p.h_E * jumps * p.dS,
        # α ‖z/α − f‖², which is what the optimality condition α f = z still lacks
        eta_alpha=p.alpha * (z / p.alpha - f) ** 2 * p.dx,
        control=f,
        cost=((u - p.d) ** 2 + p.alpha * f**2) / 2 * p.dx,
    )
