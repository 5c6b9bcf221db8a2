"""Schemes whose solutions are known. U and Z are a manufactured state and adjoint."""

from basix.ufl import blocked_element, element, enriched_element
from ufl import (
    as_vector,
    cos,
    cosh,
    derivative,
    div,
    dot,
    exp,
    grad,
    inner,
    jump,
    max_value,
    min_value,
    pi,
    sin,
    sinh,
    sym,
)

import adareg


def bump(p):
    result = 1
    for x in p.x:
        result *= sin(pi * x)
    return result


def with_errors(p, residual, u, z, U, Z, f, d, **more):
    """Its estimators are the true errors, which is all that a test of the loop needs."""
    error = (p.alpha * grad(u - U) ** 2 + grad(z - Z) ** 2) * p.dx(degree=6)
    return adareg.Scheme(
        residual=residual,
        control=f,
        cost=((u - d) ** 2 + p.alpha * f**2) / 2 * p.dx(degree=6),
        error=error,
        eta_h=error,
        eta_alpha=(p.alpha_h - p.alpha) ** 2 / p.alpha * f**2 * p.dx(degree=6),
        **more,
    )


def semilinear(p):
    """−Δu + sinh u = f + g, with U = 2 s and Z = α s."""
    u, z, phi, psi = p.unknowns()
    U, Z = 2 * bump(p), p.alpha * bump(p)
    g = -div(grad(U)) + sinh(U) - Z / p.alpha
    d = U - div(grad(Z)) + cosh(U) * Z
    f = z / p.alpha_h
    state = dot(grad(u), grad(phi)) + (sinh(u) - f - g) * phi
    adjoint = dot(grad(z), grad(psi)) + (cosh(u) * z + u - d) * psi
    return with_errors(p, (state + adjoint) * p.dx(degree=6), u, z, U, Z, f, d)


def lagrangian(p):
    """The same from its Lagrangian, so that φ tests the adjoint equation."""
    u, z, phi, psi = p.unknowns()
    U, Z = 2 * bump(p), p.alpha * bump(p)
    g = -div(grad(U)) + sinh(U) - Z / p.alpha
    d = U - div(grad(Z)) + cosh(U) * Z
    f = z / p.alpha_h
    L = ((u - d) ** 2 / 2 - z * f / 2 + dot(grad(u), grad(z)) + (sinh(u) - g) * z) * p.dx(degree=6)
    return with_errors(p, derivative(L, u, phi) + derivative(L, z, psi), u, z, U, Z, f, d)


def insulated(p):
    """−Δu + u = f + g with no fixed wall."""
    u, z, phi, psi = p.unknowns()
    U, Z = cos(pi * p.x[0]), p.alpha * cos(2 * pi * p.x[0])
    g = -div(grad(U)) + U - Z / p.alpha
    d = U - div(grad(Z)) + Z
    f = z / p.alpha_h
    state = dot(grad(u), grad(phi)) + (u - f - g) * phi
    adjoint = dot(grad(z), grad(psi)) + (z + u - d) * psi
    return with_errors(p, (state + adjoint) * p.dx(degree=6), u, z, U, Z, f, d)


def inflow(p):
    """Convection with given values, bounds, and a penalty on the inner facets."""
    u, z, phi, psi = p.unknowns()
    U, Z = exp(p.x[0]), 2 * p.alpha * bump(p)

    def bounded(f):
        return max_value(0, min_value(f, 1))

    def a(u, v):
        penalty = 0.01 * p.h_E**2 * jump(grad(u), p.n) * jump(grad(v), p.n) * p.dS
        return (dot(grad(u), grad(v)) + 3 * u.dx(0) * v) * p.dx + penalty

    g = -div(grad(U)) + 3 * U.dx(0) - bounded(Z / p.alpha)
    d = U - div(grad(Z)) - 3 * Z.dx(0)
    f = bounded(z / p.alpha_h)
    residual = a(u, phi) + a(psi, z) + ((u - d) * psi - (f + g) * phi) * p.dx(degree=6)
    return with_errors(p, residual, u, z, U, Z, f, d, boundary_value=U)


def elastic(p):
    """A vector state, with given values."""
    dim = len(p.x)
    u, z, phi, psi = p.unknowns(element("P", p.mesh.basix_cell(), 2, shape=(dim,)))
    U = as_vector([x**2 + n for n, x in enumerate(p.x)]) * exp(p.x[dim - 1])
    Z = p.alpha * bump(p) * as_vector([1, 2, 3][:dim])
    g = -div(sym(grad(U))) - Z / p.alpha
    d = U - div(sym(grad(Z)))
    f = z / p.alpha_h
    state = inner(sym(grad(u)), grad(phi)) - dot(f + g, phi)
    adjoint = inner(sym(grad(z)), grad(psi)) + dot(u - d, psi)
    return with_errors(p, (state + adjoint) * p.dx(degree=6), u, z, U, Z, f, d, boundary_value=U)


def flow(p, velocity):
    """Navier–Stokes, with the pressure x − ½."""
    pressure = element("P", "triangle", 1)
    (u, q), (z, r), (phi, chi), (psi, xi) = p.unknowns(velocity, pressure)
    stream = bump(p) ** 2
    U = as_vector([stream.dx(1), -stream.dx(0)])
    Z = p.alpha * U
    g = -div(grad(U)) + grad(U) * U + grad(p.x[0]) - Z / p.alpha
    d = U - div(grad(Z)) - grad(Z) * U + grad(U).T * Z
    f = z / p.alpha_h

    def stokes(u, q, v, w):
        return inner(grad(u), grad(v)) - q * div(v) - w * div(u) - p.options["level"] * q * w

    state = stokes(u, q, phi, chi) + dot(grad(u) * u - f - g, phi)
    adjoint = stokes(z, r, psi, xi) + dot(grad(psi) * u + grad(u) * psi, z) + dot(u - d, psi)
    return with_errors(p, (state + adjoint) * p.dx(degree=6), u, z, U, Z, f, d)


def taylor_hood(p):
    return flow(p, element("P", "triangle", 2, shape=(2,)))


def mini(p):
    parts = element("P", "triangle", 1), element("Bubble", "triangle", 3)
    return flow(p, blocked_element(enriched_element(parts), shape=(2,)))
