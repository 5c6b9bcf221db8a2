"""Optima that are known without the product: closed forms, series, and a solver in 1D."""

from dataclasses import dataclass

import basix
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from adareg.settings.expression import parse
from pipeline_src.geometry.cells import volumes

SHAPES = {1: "interval", 2: "square", 3: "cube"}


@dataclass
class Known:
    case: dict
    cost: float
    control: object = None
    """f at points (dim, n), where that is known too."""


def box(dim, cells, **more):
    return {"shape": SHAPES[dim], "cells": cells, **more}


def gauss(ends, order=8):
    """Points and weights on the intervals between these ends."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    widths = np.diff(ends)[:, None]
    return (ends[:-1, None] + widths * (nodes + 1) / 2).ravel(), (widths * weights / 2).ravel()


def graded(*places, pieces=200, finest=1e-7):
    """Ends of intervals in [0, 1] that include these places, and shrink towards each."""
    steps = np.geomspace(finest, 0.05, pieces // 2)
    ends = np.r_[np.linspace(0, 1, pieces + 1), *(np.r_[p - steps, p, p + steps] for p in places)]
    return np.unique(ends.clip(0, 1).round(13))


def eigenfunction(case, formula, eigenvalue, square_norm):
    """If L d = λ d and L is symmetric, then u = d / (1 + αλ²) and f = λ u."""
    damping = case["alpha"] * eigenvalue**2
    return Known(
        case | {"target": formula},
        square_norm * damping / (1 + damping) / 2,
        lambda x: eigenvalue / (1 + damping) * parse(formula)(x),
    )


def series(case, dim, wave, modes, target=None, load=None):
    """For −Δ + c on the unit box, with u = 0 (`wave` is sin) or no flux (cos) on its sides.

    The target and the load are products of a factor for each axis: a formula in x with the places
    where it needs care, or the coordinate of a plane that the load is concentrated on.
    """
    n = np.arange(wave is np.sin, modes)
    scales = np.where(n == 0, 1, np.sqrt(2))

    def expanded(factors):
        coefficients, square_norm = np.ones(()), 1.0
        for factor in factors:
            if isinstance(factor, float):
                along = scales * wave(np.pi * n * factor)
            else:
                x, weights = gauss(graded(*factor[1:], pieces=max(modes, 200)))
                values = parse(factor[0])(x[None])
                along = scales * (wave(np.pi * np.outer(n, x)) @ (weights * values))
                square_norm *= weights @ values**2
            coefficients = np.multiply.outer(coefficients, along)
        return coefficients, square_norm

    reaction = case.get("equation", {}).get("reaction", 0)
    eigenvalues = reaction + sum(np.ix_(*[(np.pi * n) ** 2] * dim))
    d, square_norm = expanded(target) if target else (0.0, 0.0)
    free_state = expanded(load)[0] / eigenvalues if load else 0.0
    damping = case["alpha"] * eigenvalues**2
    # In the modes that are left out, the control does nothing and all of d is missed.
    missed = square_norm - np.sum(d**2)
    return Known(case, (np.sum(damping / (1 + damping) * (d - free_state) ** 2) + missed) / 2)


def along_x(case, *places):
    """For data that depends on x alone, with u = 0 at both ends. Other sides are insulated.

    Finite volumes on a grid that follows the data, with an active-set method for the bounds.
    """
    ends = graded(0, 1, *places, pieces=3000, finest=1e-6)
    h, middles = np.diff(ends), (ends[1:] + ends[:-1])[None] / 2
    equation, control = case.get("equation", {}), case.get("control", {})

    def field(value):
        return parse(str(value))(middles)

    halves = h / field(equation.get("diffusion", 1)) / 2
    conductance = 1 / (np.r_[0, halves] + np.r_[halves, 0])
    jumps = sparse.eye(len(h) + 1, len(h)) - sparse.eye(len(h) + 1, len(h), -1)
    L = jumps.T @ sparse.diags(conductance) @ jumps
    L += sparse.diags(h * field(equation.get("reaction", 0)))
    gradients = (sparse.diags(conductance) @ jumps).tocsr()
    b = field(equation.get("velocity", [0])[0]) * halves
    L += sparse.diags(b) @ (gradients[1:] + gradients[:-1])
    d, w, g = field(case["target"]), field(case.get("observe", 1)), field(equation.get("source", 0))
    inside, price = (
        field(control.get("where", 1)) > 0,
        case["alpha"] * field(control.get("weight", 1)),
    )
    lower, upper = field(control.get("lower", -1e300)), field(control.get("upper", 1e300))

    f, is_free = np.zeros_like(h), inside
    for _ in range(100):
        blocks = [[L, sparse.diags(-h * is_free / price)], [sparse.diags(h * w), L.T]]
        loads = np.r_[h * (g + f * ~is_free), h * w * d]
        u, z = np.split(spsolve(sparse.bmat(blocks, "csc"), loads), 2)
        f = inside * (z / price).clip(lower, upper)
        was_free, is_free = is_free, inside & (lower < z / price) & (z / price < upper)
        if (was_free == is_free).all():
            break
    else:
        raise AssertionError("the reference did not converge")
    sides = [{"where": "x == 0 or x == 1", "value": 0}, {"where": "1", "flux": 0}]
    return Known(
        case | {"boundary": sides[: 1 if case["domain"]["shape"] == "interval" else 2]},
        h @ (w * (u - d) ** 2 + price * f**2) / 2,
        lambda x: f[np.searchsorted(ends, x[0]).clip(1, len(h)) - 1],
    )


def on_square(formula, x_ends, y_ends):
    """Its integral over the unit square, on the grid with these lines."""
    (x, dx), (y, dy) = gauss(x_ends, 3), gauss(y_ends, 3)
    points = np.stack(np.meshgrid(x, y, indexing="ij")).reshape(2, -1)
    return np.outer(dx, dy).ravel() @ parse(formula)(points)


def with_adjoint(case, mode=2, size=1e-2):
    """Bounds and sparsity on the unit square, with data made so that u = 0 and z is one wave."""
    control, alpha = case["control"], case["alpha"]
    beta = control.get("sparsity", 0)
    z = f"({size}*sin({mode}*pi*x)*sin(pi*y))"
    f = f"sign({z})*max(abs({z}) - {beta}, 0)/{alpha}"
    f = f"max({control.get('lower', -1e300)}, min({f}, {control.get('upper', 1e300)}))"
    d = f"{(mode**2 + 1) * np.pi**2}*{z}"
    ends = np.linspace(0, 1, 481)
    cost = on_square(f"({d})^2/2 + {alpha}*({f})^2/2 + {beta}*abs({f})", ends, ends)
    return Known(case | {"target": d, "equation": {"source": f"-{f}"}}, cost, parse(f))


def contact_tip(case, tip):
    """u = √r sin(θ/2) around the end of a contact on y = 0, and z is u times a polynomial.

    The contact is to the right of the tip, and the rest of that side is insulated.
    """
    alpha, size = case["alpha"], 0.2
    r, half = f"hypot(x - {tip}, y)", f"atan2(y, x - {tip})/2"
    u = f"(sqrt({r})*sin({half}))"
    u_x, u_y = f"(-sin({half})/sqrt({r})/2)", f"(cos({half})/sqrt({r})/2)"
    z = f"({size}*{u}*x*(1 - x)*(1 - y^2))"
    mixed = f"2*({u_x}*(1 - 2*x)*(1 - y^2) - {u_y}*2*y*x*(1 - x))"
    laplacian = f"({size}*({mixed} - 2*{u}*(1 - y^2 + x*(1 - x))))"
    data = {
        "target": f"{u} - {laplacian}",
        "equation": {"source": f"-{z}/{alpha}"},
        "boundary": [{"where": f"y == 0 and x < {tip}", "flux": 0}, {"where": "1", "value": u}],
    }
    cost = on_square(f"{laplacian}^2/2 + {z}^2/{alpha}/2", graded(tip), graded(0))
    return Known(case | data, cost, parse(f"{z}/{alpha}"))


def held_by_a_profile(case, profile, *places):
    """u = profile(y) on x = 0, no flux on y = 0 and 1, u = 0 on x = 1, and a target of 0.

    Each cosine in y leaves a problem in x, which its sines solve.
    """
    y, weights = gauss(graded(*places, pieces=1500))
    m, n = np.arange(1500)[:, None], np.arange(1, 300)
    values = parse(profile.replace("y", "x"))(y[None])
    amplitudes = (
        np.where(m == 0, 1, np.sqrt(2)) * (np.cos(np.pi * m * y) @ (weights * values))[:, None]
    )
    eigenvalues = np.pi**2 * (m**2 + n**2)
    k = np.pi * m.clip(1e-4)
    # ∫ (sinh k(1 − x) / sinh k)², less the part of each sine that the control removes.
    whole = 1 / (2 * k * np.tanh(k)) - 1 / (2 * np.sinh(k.clip(0, 300)) ** 2)
    removed = 2 * (np.pi * n / eigenvalues) ** 2 / (1 + case["alpha"] * eigenvalues**2)
    sides = [{"where": "x == 0", "value": profile}, {"where": "x < 1", "flux": 0}]
    cost = np.sum(amplitudes**2 * (whole - removed.sum(axis=1, keepdims=True))) / 2
    return Known(case | {"target": 0, "boundary": sides}, cost)


def by_a_wall(case, mode):
    """A flux on x = 0 steers u towards cos(mode πy), with reaction 1 and all sides insulated."""
    k, alpha = np.hypot(1, mode * np.pi), case["alpha"]
    x, weights = gauss(np.linspace(0, 1, 101))
    response = np.cosh(k * (1 - x)) / (k * np.sinh(k))
    amplitude = weights @ response / (weights @ response**2 + alpha)
    data = {
        "target": f"cos({mode}*pi*y)",
        "equation": {"reaction": 1},
        "boundary": [{"where": "1", "flux": 0}],
        "control": {"boundary": "x == 0"},
    }
    return Known(case | data, (1 - amplitude * (weights @ response)) / 4)


def true_control_error(run, known):
    """‖f − f*‖ / ‖f*‖ of the stored control, which is clipped and cut to its region."""
    final, settings = run["final"], known.case.get("control", {})
    cell_type = basix.CellType[run.attrs["cell_type"]]
    points, weights = basix.make_quadrature(cell_type, 12)

    def basis(degree):
        family, variant = basix.ElementFamily.P, basix.LagrangeVariant.equispaced
        return basix.create_element(family, cell_type, degree, variant).tabulate(0, points)[
            0, :, :, 0
        ]

    corners = final.x.values[final.cells.values]
    x = (basis(1) @ corners).reshape(-1, corners.shape[2]).T
    nodal = final.get("f_nodes", final.f).values[final.get("cell_nodes", final.cells).values]
    lower, upper, inside = (
        parse(str(settings.get(key, default)))(x)
        for key, default in [("lower", -1e300), ("upper", 1e300), ("where", 1)]
    )
    f = (nodal @ basis(known.case["degree"]).T).ravel().clip(lower, upper) * (inside > 0)
    dx = np.outer(volumes(run.attrs["cell_type"], corners), weights).ravel()
    exact = known.control(x)
    return np.sqrt(dx @ (f - exact) ** 2 / (dx @ exact**2))
