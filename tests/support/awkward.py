"""Problems that are chosen to mislead an error estimator, each with its true optimum.

`./run python benchmarks/stated_error.py` solves them all. The tests solve the quick ones.
"""

from functools import partial

import numpy as np
from optima import (
    along_x,
    box,
    by_a_wall,
    contact_tip,
    eigenfunction,
    held_by_a_profile,
    series,
    with_adjoint,
)

PI2 = np.pi**2
INSULATED = [{"where": "1", "flux": 0}]
UNIFORM = {"refine": "uniform"}
BALANCED = {"strategy": "balanced"}


def on(dim, cells, alpha, degree=1, **more):
    return {"domain": box(dim, cells), "alpha": alpha, "degree": degree, **more}


def peak(centre, width, height=1.0, x="x"):
    return f"{height}*exp(-(({x} - {centre})/{width})^2)"


def window(centre, width, x="x"):
    return f"(abs({x} - {centre}) < {width / 2})"


QUICK = {
    # Waves
    "a wave that vanishes at every node": partial(
        eigenfunction, on(1, 8, 1e-6, adapt=BALANCED), "sin(32*pi*x)", 1024 * PI2, 1 / 2
    ),
    "a resonance with a cell around a zero": partial(
        eigenfunction,
        on(1, 10, 1e-2, 3, equation={"reaction": -2520}),
        "sin(16*pi*x)",
        256 * PI2 - 2520,
        1 / 2,
    ),
    "just above a resonance": partial(
        eigenfunction,
        on(1, 3, 1, 2, equation={"reaction": -49 * PI2 - 0.5}),
        "sin(7*pi*x)",
        -0.5,
        1 / 2,
    ),
    "a resonance in an insulated square": partial(
        eigenfunction,
        on(2, 2, 0.1, 3, equation={"reaction": -126}, boundary=INSULATED),
        "cos(3*pi*x)*cos(2*pi*y)",
        13 * PI2 - 126,
        1 / 4,
    ),
    "a smooth mode of the L-shape": partial(
        eigenfunction,
        {"domain": {"shape": "lshape", "cells": 2}, "alpha": 1e-4, "degree": 2, "adapt": BALANCED},
        "sin(2*pi*x)*sin(2*pi*y)",
        8 * PI2,
        3 / 16,
    ),
    "a body that is barely held": partial(
        eigenfunction,
        on(2, 2, 1e-2, equation={"reaction": 1e-6}, boundary=INSULATED),
        "cos(pi*x)",
        PI2 + 1e-6,
        1 / 2,
    ),
    "a control that costs a millionth of J": partial(
        eigenfunction, on(2, 2, 1e3, adapt=BALANCED), "sin(3*pi*x)*sin(2*pi*y)", 13 * PI2, 1 / 4
    ),
    "one hexahedron": partial(
        eigenfunction,
        on(3, 1, 1e-3, 2, adapt=BALANCED | UNIFORM) | {"domain": box(3, 1, cell_type="hexahedron")},
        "sin(2*pi*x)*sin(pi*y)*sin(pi*z)",
        6 * PI2,
        1 / 8,
    ),
    # Narrow features that have no jump
    "a smooth spike in the source": partial(
        series,
        on(
            2,
            4,
            1e-2,
            target=0,
            equation={"source": f"{peak(0.37, 1e-4, 1e8)}*{peak(0.61, 1e-4, x='y')}"},
        ),
        2,
        np.sin,
        600,
        load=[(peak(0.37, 1e-4, 1e8), 0.37), (peak(0.61, 1e-4), 0.61)],
    ),
    "a spike whose square is written as a product": partial(
        series,
        on(1, 4, 1e-3, target=0, equation={"source": "1e5*exp(-(x - 0.3)*(x - 0.3)/1e-10)"}),
        1,
        np.sin,
        600,
        load=[(peak(0.3, 1e-5, 1e5), 0.3)],
    ),
    "a smooth spike in the target": partial(
        series,
        on(2, 2, 1e-4, target=f"{peak(0.21, 3e-4, 1e3)}*{peak(0.4, 3e-4, x='y')}", adapt=BALANCED),
        2,
        np.sin,
        300,
        target=[(peak(0.21, 3e-4, 1e3), 0.21), (peak(0.4, 3e-4), 0.4)],
    ),
    "a laser spot on a wall": partial(
        series,
        on(
            2,
            4,
            1e-2,
            target=0,
            equation={"reaction": 4},
            boundary=[{"where": "1", "flux": f"(x == 0)*{peak(0.3, 2e-4, 1e4, 'y')}"}],
        ),
        2,
        np.cos,
        800,
        load=[0.0, (peak(0.3, 2e-4, 1e4), 0.3)],
    ),
    "a smooth barrier": partial(
        along_x,
        on(
            1,
            4,
            1e-3,
            2,
            target=1,
            equation={"diffusion": f"1/(1 + {peak(0.43, 1e-4, 1e4)})"},
            control={"where": "x < 0.25"},
        ),
        0.25,
        0.43,
    ),
    # Narrow features in other fields
    "a heating wire": partial(
        series,
        on(2, 4, 1e-2, target=0, equation={"source": f"1e4*{window(0.3, 1e-4)}"}),
        2,
        np.sin,
        600,
        load=[(f"1e4*{window(0.3, 1e-4)}", 0.29995, 0.30005), ("1",)],
    ),
    "a thin sink": partial(
        along_x,
        on(1, 5, 1e-4, 3, target=1, equation={"reaction": f"1e7*{window(0.47, 1e-5)}"}),
        0.469995,
        0.470005,
    ),
    "a narrow jet": partial(
        along_x,
        on(1, 4, 1e-3, target=1, equation={"velocity": [f"2e3*{window(0.3, 1e-3)}"]}),
        0.2995,
        0.3005,
    ),
    "a notch in a bound": partial(
        along_x,
        on(1, 4, 1e-5, target=1, control={"upper": f"1 + 5e3*{window(0.4, 1e-3)}"}),
        0.3995,
        0.4005,
    ),
    "a cheap spot for the control": partial(
        along_x,
        on(1, 4, 1.0, 2, target=1, control={"weight": f"where({window(0.6, 1e-4)}, 1e-7, 1)"}),
        0.59995,
        0.60005,
    ),
    "a heavy spot in the observation": partial(
        along_x,
        on(1, 4, 1e-2, target=1, observe=f"1 + 1e6*{window(0.8, 1e-5)}"),
        0.799995,
        0.800005,
    ),
    "twenty layers": partial(
        along_x,
        on(1, 3, 1e-4, 2, target="x", equation={"diffusion": "1 + 99*(floor(20*x) % 2)"}),
        *np.arange(1, 20) / 20,
    ),
    "a contrast of 1e13": partial(
        along_x,
        on(1, 4, 1e-3, target=1, equation={"diffusion": "where(x < 0.25, 1e13, 1)"}),
        0.25,
    ),
    # Boundaries
    "a narrow hot strip in a wall's value": partial(
        held_by_a_profile, on(2, 4, 1e-2), f"1 + 300*{peak(0.3, 2e-3, x='y')}", 0.3
    ),
    "a step in a wall's value, inside a facet": partial(
        held_by_a_profile, on(2, 3, 1e-2, 2), "1*(y < 0.41)", 0.41
    ),
    "a contact's tip inside a facet": partial(contact_tip, on(2, 4, 1e-2), 0.37),
    "a contact's tip at degree 3": partial(contact_tip, on(2, 2, 1e-2, 3), 0.61),
    "a wavy control on a wall": partial(by_a_wall, on(2, 2, 1e-5, 2), 5),
    # Bounds
    "nearly bang-bang": partial(with_adjoint, on(2, 3, 1e-6, control={"lower": -1, "upper": 2})),
    "sparsity that leaves two spots": partial(
        with_adjoint, on(2, 3, 1e-4, 2, control={"sparsity": 9e-3})
    ),
    "a slanted bound": partial(with_adjoint, on(2, 3, 1e-3, 3, control={"upper": "8*x*y"})),
    # The paper's estimators
    "the paper's method on a wave": partial(
        eigenfunction, on(2, 4, 1e-5, 2), "sin(3*pi*x)*sin(pi*y)", 10 * PI2, 1 / 4
    ),
    "the paper's method on a spike that its survey misses": partial(
        series,
        on(2, 4, 1e-4, target=f"1e4*{window(0.3, 2e-5)}*{window(0.7, 2e-5, 'y')}"),
        2,
        np.sin,
        100,
        target=[
            (f"1e4*{window(0.3, 2e-5)}", 0.29999, 0.30001),
            (window(0.7, 2e-5), 0.69999, 0.70001),
        ],
    ),
}

SLOW = {
    "half a wave in each quadrilateral": partial(
        eigenfunction,
        on(2, 2, 1e-1, 2, equation={"reaction": -310}, adapt=UNIFORM)
        | {"domain": box(2, 2, cell_type="quadrilateral")},
        "sin(4*pi*x)*sin(4*pi*y)",
        32 * PI2 - 310,
        1 / 4,
    ),
    "a membrane across a square": partial(
        along_x,
        on(
            2,
            4,
            1e-3,
            target=1,
            equation={"diffusion": f"where({window(0.43, 1e-2)}, 1e-2, 1)"},
            control={"where": "x < 0.25"},
            adapt={"rtol_cost": 1e-2},
        ),
        0.25,
        0.425,
        0.435,
    ),
    "two materials off the mesh": partial(
        along_x,
        on(
            2,
            4,
            1e-3,
            2,
            target=1,
            equation={"diffusion": "where(x < 0.37, 1, 50)"},
            adapt={"rtol_cost": 3e-3},
        ),
        0.37,
    ),
    "a control region off the mesh": partial(
        along_x, on(2, 4, 1e-4, target=1, control={"where": "x < 0.37", "upper": 60}), 0.37
    ),
    "a cooling sheet": partial(
        along_x,
        on(2, 4, 1e-4, target=1, equation={"reaction": f"1e5*{window(0.47, 1e-4)}"}),
        0.46995,
        0.47005,
    ),
    "a well in a cube": partial(
        series,
        on(
            3,
            2,
            1e-2,
            target=0,
            equation={"source": "1e9*" + "*".join(map(window, (0.3, 0.4, 0.6), [1e-3] * 3, "xyz"))},
            adapt={"rtol_cost": 3e-2},
        ),
        3,
        np.sin,
        400,
        load=[(f"1e3*{window(c, 1e-3)}", c - 5e-4, c + 5e-4) for c in (0.3, 0.4, 0.6)],
    ),
    "a resonance in a cube": partial(
        eigenfunction,
        on(3, 2, 1e-2, 2, equation={"reaction": -80}),
        "sin(2*pi*x)*sin(2*pi*y)*sin(pi*z)",
        9 * PI2 - 80,
        1 / 8,
    ),
    "an observed slab in a cube": partial(
        along_x, on(3, 2, 1e-3, target=1, observe=window(0.62, 0.03)), 0.605, 0.635
    ),
    "a wavy control on a face": partial(by_a_wall, on(3, 2, 1e-4, 2), 2),
}
