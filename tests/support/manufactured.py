"""Problems made to have a chosen optimum, from which UFL works out the data.

On the unit box, z vanishes on every side but x = 0. With `wall`, that side has a transfer
condition, whose coefficient is the one that z satisfies.
"""

from dataclasses import dataclass

from mpi4py import MPI
import dolfinx
import numpy as np
import ufl
from ufl import div, dot, grad

from adareg.case.supplied import without_objects
from pipeline_src.geometry.cells import DIMENSIONS

ALPHA = 1e-2
SHAPES = {1: "interval", 2: "square", 3: "cube"}
EQUATION = {"diffusion", "velocity", "reaction", "observe", "weight", "value", "wall"}


@dataclass
class Manufactured:
    case: dict
    cost: float
    u: object
    z: object


def at_points(expression):
    _, objects = without_objects({"target": expression})
    return objects.fields["target",].function


def manufactured(cell_type, terms, cells=4):
    dim = DIMENSIONS[cell_type]
    x = ufl.SpatialCoordinate(
        dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1)
        if dim == 1
        else getattr(dolfinx.mesh, f"create_unit_{SHAPES[dim]}")(MPI.COMM_SELF, *[1] * dim)
    )
    across = np.prod([ufl.sin(np.pi * x[i]) for i in range(1, dim)]) if dim > 1 else 1
    total = sum(x[i] * (1 + i) for i in range(dim))
    has_wall = bool(terms & {"wall", "boundary control"})
    u = ufl.cos(total) if "value" in terms or has_wall else ufl.sin(np.pi * x[0]) * across
    z = (
        0.05
        * across
        * ((1 - x[0]) * ufl.exp(3 * x[0]) / 2 if has_wall else ufl.sin(2 * np.pi * x[0]))
    )
    kappa = 1 + total / 2 if "diffusion" in terms else 1
    b = (
        ufl.as_vector([1 + x[i] * total for i in range(dim)])
        if "velocity" in terms
        else ufl.zero(dim)
    )
    c = 2 + 3 * x[0] if "reaction" in terms else 0
    w = 1 + x[0] ** 2 if "observe" in terms else 1
    a = 2 + ufl.sin(3 * total) if "weight" in terms else 1
    beta = 0.01 if "sparsity" in terms else 0
    f = ufl.sign(z) * ufl.max_value(abs(z) - beta, 0) / (ALPHA * a)
    control = {"weight": a} | ({"sparsity": beta} if beta else {})
    if "bounds" in terms:
        control |= {"lower": -1.5, "upper": 0.5 + x[0]}
        f = ufl.max_value(-1.5, ufl.min_value(f, control["upper"]))
    inside = 1
    if "region" in terms:
        control["where"], inside = "x < 0.6", ufl.conditional(x[0] < 0.6, 1, 0)
    on_wall = "boundary control" in terms
    if on_wall:
        control["boundary"] = "x == 0"

    d = u + (-div(kappa * grad(z) + b * z) + c * z) / w
    source = -div(kappa * grad(u)) + dot(b, grad(u)) + c * u - (0 if on_wall else inside * f)
    given = {"diffusion": kappa, "velocity": b, "reaction": c}
    boundary = [{"where": "1", "value": u}] if "value" in terms or has_wall else []
    if has_wall:
        transfer = 2 * kappa + b[0]
        flux = -kappa * grad(u)[0] + transfer * u - (f if on_wall else 0)
        boundary.insert(0, {"where": "x == 0", "flux": flux, "transfer": transfer})
    case = {
        "domain": {"shape": SHAPES[dim], "cells": cells, "cell_type": cell_type},
        "target": d,
        "alpha": ALPHA,
        "equation": {"source": source} | {key: given[key] for key in terms & given.keys()},
        "boundary": boundary,
        "observe": w if "observe" in terms else None,
        "control": control,
    }

    # Gauss's rule on pieces that end where the region does.
    nodes, weights = np.polynomial.legendre.leggauss(4)
    pieces = {1: 5000, 2: 100, 3: 15}[dim]
    line = ((np.arange(pieces)[:, None] + (nodes + 1) / 2) / pieces).ravel()
    points = np.stack(np.meshgrid(*[line] * dim, indexing="ij")).reshape(dim, -1)
    rule = np.prod(np.meshgrid(*[np.tile(weights / 2 / pieces, pieces)] * dim), axis=0).ravel()
    misfit = rule @ at_points(w * (u - d) ** 2 / 2)(points)
    points[0] *= not on_wall
    effort = rule @ at_points(inside * (ALPHA * a * f**2 / 2 + beta * abs(f)))(points)
    return Manufactured(case, misfit + effort, at_points(u), at_points(z))
