"""Problems from the literature, against values of J that this code had no part in."""

from helpers import solve
import numpy as np
import pytest

INSULATED = {"where": 1, "flux": 0}


def maurer_mittelmann():
    """Example 5.1 of Maurer and Mittelmann.

    They give 0.196525 on a grid of 99 × 99. The value here is the limit of a high-order solver on
    graded grids, to 4e-7.
    """
    return 2.0505166e-01, {
        "domain": {"shape": "square", "cells": 8},
        "equation": {"source": 20},
        "target": "3 + 5*x*(x - 1)*y*(y - 1)",
        "control": {"boundary": 1, "sets": "value", "lower": 0, "upper": 10},
        "state": {"upper": 3.5},
        "alpha": 0.01,
    }


def maurer_mittelmann_by_a_transfer():
    """The same, with its Dirichlet control posed as a Robin one."""
    J, case = maurer_mittelmann()
    transfer = 1e6
    return J, case | {
        "boundary": [INSULATED | {"transfer": transfer}],
        "control": {"boundary": 1, "lower": 0, "upper": 10 * transfer},
        "alpha": 0.01 / transfer**2,
    }


def multiphenicsx_on_a_wall():
    """Tutorial 4b on optimal control of multiphenicsx. The value is a cosine series."""
    return 8.077033213e-6, {
        "domain": {"shape": "square", "cells": 8},
        "equation": {"source": "10*sin(2*pi*x)*sin(2*pi*y)"},
        "boundary": [
            {"where": "x == 1", "value": 0},
            {"where": "x == 0", "flux": 0, "target": 1},
            INSULATED,
        ],
        "control": {"boundary": "x == 0"},
        "alpha": 1e-5,
    }


def multiphenicsx_dirichlet():
    """Its tutorial 4a, which gets 0.1281224. The value is a cosine series."""
    return 0.1281224953, {
        "domain": {"shape": "square", "cells": 8},
        "degree": 2,
        "equation": {"source": "10*sin(2*pi*x)*sin(2*pi*y)"},
        "boundary": [{"where": "y == 0 or y == 1", "flux": 0}],
        "target": 1,
        "control": {"boundary": "x == 0", "sets": "value"},
        "alpha": 1e-5,
    }


def cashocs_dirichlet():
    """The data of cashocs's demo of Dirichlet control. The value is from spectral elements."""
    return 0.06276934170, {
        "domain": {"shape": "square", "cells": 8},
        "degree": 2,
        "target": "sin(2*pi*x)*sin(2*pi*y)",
        "control": {"boundary": 1, "sets": "value"},
        "alpha": 1e-4,
    }


def multiphenicsx():
    """Tutorial 4b on optimal control of multiphenicsx, which gets 8.0770609e-6.

    Its observation on a side is posed as sensors at Gauss points. The value is a cosine series.
    """
    points, weights = np.polynomial.legendre.leggauss(3)
    n = 32
    readings = [
        [0, (cell + (1 + point) / 2) / n, 1, weight / 2 / n]
        for cell in range(n)
        for point, weight in zip(points.tolist(), weights.tolist(), strict=True)
    ]
    return 8.0765273e-06, {
        "domain": {"shape": "square", "cells": n},
        "degree": 2,
        "equation": {"source": "10*sin(2*pi*x)*sin(2*pi*y)"},
        "boundary": [{"where": "x == 1", "value": 0}, INSULATED],
        "control": {"boundary": "x == 0"},
        "sensors": {"points": readings},
        "alpha": 1e-5,
    }


def meyer_roesch_troeltzsch():
    """Problem scdist1 of the OPTPDE collection, by Meyer, Rösch and Tröltzsch. A closed form.

    Its multiplier is a measure on a line. Its desired control is moved into the source.
    """
    return 1.9125, {
        "domain": {"shape": "square", "cells": 7},
        "equation": {"reaction": 1, "source": "where(x < 0.5, 2.5 - x^2, 2.25)"},
        "boundary": [INSULATED],
        "target": "where(x < 0.5, x^2 - 0.5, 0.75)",
        "state": {"lower": "min(2*x + 1, 2)"},
        "alpha": 1,
    }


def wachsmuth_wachsmuth():
    """Example 7.3 of Wachsmuth and Wachsmuth (2011). A closed form.

    The control is sparse and bounded, and the target is radial, in rings that end at r = k/18.
    """
    rings = {
        1: "0.543097090746 - 27/14*R^2",
        2: "0.0579879839649 - 27/7*R^2 + 108/7*R^3 + log(R)/252 + 0.0138857142857/R",
        3: "-3.11159163225 + 14.2467428571*R - log(R)/36 + 0.126/R",
        4: "-0.00176058141763 - 0.75*R^2 + 2*R^3 - log(R)/72 + 0.0018/R",
        5: "-0.208312375001 + 0.25*R^2 - 0.0468106995885*log(R) + 0.0162/R",
        6: "-0.214660624667 + 1.5*R^2 - 2*R^3 - log(R)/9 - 0.0018/R",
        9: "0.0216 - 0.0054/R",
    }
    target = "0"
    for k in reversed(rings):
        target = f"where(R < {k}/18, {rings[k]}, {target})"
    return 2.939134e-03, {
        "domain": {"shape": "square", "cells": 8},
        "target": target.replace("R", "hypot(x - 0.5, y - 0.5)"),
        "control": {"lower": -1, "upper": 54 / 7, "sparsity": 1.5e-4},
        "alpha": 1e-4,
    }


@pytest.mark.parametrize(
    "problem",
    [
        maurer_mittelmann,
        maurer_mittelmann_by_a_transfer,
        multiphenicsx,
        multiphenicsx_on_a_wall,
        multiphenicsx_dirichlet,
        cashocs_dirichlet,
        meyer_roesch_troeltzsch,
        wachsmuth_wachsmuth,
    ],
)
def test_the_value_is_within_the_stated_error(problem):
    J, case = problem()
    run = solve(case)
    assert abs(run.cost - J) <= run.cost_error <= 1.01e-3 * run.cost
    assert "warnings" not in run.attrs or not run.attrs["warnings"]
