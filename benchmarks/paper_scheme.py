"""The paper's scheme as a user would write it, for compare.py."""

from typing import Any

from ufl import div, grad, inner, jump

import adareg


def paper(p: Any) -> adareg.Scheme:
    u, z, phi, psi = p.unknowns()
    state = p.alpha_h * inner(grad(u), grad(phi)) - z * phi
    adjoint = inner(grad(z), grad(psi)) + (u - p.d) * psi
    R_u = z / p.alpha + div(grad(u))
    R_z = p.d - u + div(grad(z))
    jumps = p.alpha * jump(grad(u), p.n) ** 2 + jump(grad(z), p.n) ** 2
    f = z / p.alpha_h
    return adareg.Scheme(
        residual=(state + adjoint) * p.dx,
        eta_h=p.h**2 * (p.alpha * R_u**2 + R_z**2) * p.dx + p.h_E * jumps * p.dS,
        eta_alpha=(p.alpha_h - p.alpha) ** 2 / p.alpha * grad(u) ** 2 * p.dx,
        control=f,
        cost=((u - p.d) ** 2 + p.alpha * f**2) / 2 * p.dx,
    )
