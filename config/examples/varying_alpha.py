"""α = α(x), approximated by an α_h of degree 0 or 1. docs/comparison.md has the results."""

from typing import Any

from dolfinx import fem
import numpy as np
import ufl
from ufl import div, grad, inner

import adareg


def shape(x: Any, cos: Any) -> Any:
    """α(x) over the case's α. It is flat across the walls, so that z vanishes on them."""
    return 2 + cos(2 * np.pi * x[0]) * cos(2 * np.pi * x[1])


def scheme(p: Any, in_the_cost: bool, solution_of_the_cost: bool) -> adareg.Scheme:
    """α_h stands in the cost or in the state equation, and so does α in the true solution."""
    u, z, phi, psi = p.unknowns()
    dx = p.dx(degree=8)
    alpha = p.alpha * shape(p.x, ufl.cos)
    nearest = fem.Function(fem.functionspace(p.mesh, ("DG", int(p.options["degree"].value))))
    nearest.interpolate(lambda x: shape(x, np.cos))
    alpha_h = p.alpha * nearest

    U = ufl.sin(np.pi * p.x[0]) * ufl.sin(np.pi * p.x[1])
    Z = -alpha * div(grad(U)) if solution_of_the_cost else -div(alpha * grad(U))
    d = U - div(grad(Z))

    f = z / alpha_h
    if in_the_cost:
        state = inner(grad(u), grad(phi)) - f * phi
    else:
        state = alpha_h * inner(grad(u), grad(phi)) - z * phi
    return adareg.Scheme(
        residual=(state + inner(grad(z), grad(psi)) + (u - d) * psi) * dx,
        control=f,
        cost=((u - d) ** 2 + alpha * f**2) / 2 * dx,
        error=(alpha * grad(u - U) ** 2 + grad(z - Z) ** 2) * dx,
    )


def paper_to_its_limit(p: Any) -> adareg.Scheme:
    """The paper's form, against the solution of −∇·(α∇u) = z."""
    return scheme(p, in_the_cost=False, solution_of_the_cost=False)


def paper_to_the_optimum(p: Any) -> adareg.Scheme:
    """The paper's form, against the minimiser of ½‖u − d‖² + ½∫α f²."""
    return scheme(p, in_the_cost=False, solution_of_the_cost=True)


def cost_to_the_optimum(p: Any) -> adareg.Scheme:
    """The form with f = z/α_h, against that minimiser."""
    return scheme(p, in_the_cost=True, solution_of_the_cost=True)
