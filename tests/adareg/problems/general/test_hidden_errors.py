"""Problems whose error a coarse mesh or a soft penalty hides. They end right, or say they do not.

The values of J are from other solvers: of high order on graded grids, or by Green's functions.
"""

from itertools import product

from helpers import on_two_ranks, solve, solve_short, write_yaml
import numpy as np
import pytest
import xarray as xr

from adareg import InputError

LINE = {"domain": {"shape": "interval", "cells": 8}, "alpha": 1e-4}
SQUARE = {"domain": {"shape": "square", "cells": 8}, "alpha": 1e-4}
INSULATED = {"where": 1, "flux": 0}

FURNACE = {
    "domain": {"shape": "box", "size": [0.3, 0.3], "cells": 6},
    "equation": {"diffusion": 1.2},
    "boundary": [
        {"where": "x == 0", "value": 1400},
        {"where": "x == 0.3", "flux": 4395, "transfer": 15},
        INSULATED,
    ],
    "target": 1400,
    "observe": "x < 0.1",
    "control": {"where": "0.15 < x < 0.2", "upper": 0},
    "state": {"upper": 670, "where": "x > 0.25"},
    "alpha": 1e-7,
}
BEHIND_SPARSITY = {
    "domain": {"shape": "interval", "cells": 10},
    "degree": 2,
    "boundary": [{"where": "x == 0", "value": 100}],
    "target": 50,
    "control": {"sparsity": 1},
    "state": {"upper": 19.6, "where": "x > 0.8"},
    "alpha": 0.01,
}
NEAR = {"profile": "x > 0.7", "lower": 0, "upper": 1}
FAR_ACTUATOR = LINE | {
    "target": 1,
    "equation": {"reaction": 100},
    "control": {"actuators": {"near": NEAR, "far": {"profile": "x < 0.1"}}},
    "state": {"lower": 0.1, "where": "0.8 < x < 0.9"},
}
SPECK = SQUARE | {
    "sensors": {"points": [[0.31, 0.43, 1], [0.68, 0.62, 0.3]]},
    "control": {"sparsity": 0.9},
    "alpha": 1e-7,
}
SECOND_SOURCE = SQUARE | {
    "degree": 2,
    "sensors": {"points": [[0.31, 0.43, 1], [0.72, 0.66, 0.2]]},
    "control": {"lower": 0, "sparsity": 0.15},
    "alpha": 1e-8,
}
SPECK_IN_3D = {
    "domain": {"shape": "cube", "cells": 4},
    "degree": 2,
    "sensors": {"points": [[0.31, 0.43, 0.6, 1]]},
    "control": {"sparsity": 10},
    "alpha": 1e-4,
}
THIN_BARRIER = SQUARE | {
    "target": 1,
    "equation": {"diffusion": "where(0.4 < x < 0.41, 1e-3, 1)"},
    "boundary": [{"where": "x == 0 or x == 1", "value": 0}, INSULATED],
    "control": {"where": "x < 0.25"},
    "alpha": 1e-3,
}
KNOWN = {
    "limit while the control is at a bound": (FURNACE, 427.81096),
    "limit while the control is 0 by sparsity": (BEHIND_SPARSITY, 420.12732),
    "limit that only a far actuator can meet": (FAR_ACTUATOR, 139159.2),
    "sparse source at a sensor": (SPECK, 0.50468899),
    "weaker of two sparse sources": (SECOND_SOURCE, 0.13116066),
    "sparse source in 3D": (SPECK_IN_3D, 0.25423786),
    "thin barrier off the mesh": (THIN_BARRIER, 0.3867812),
}


@pytest.mark.parametrize("name", KNOWN)
def test_the_stated_error_is_true(name):
    case, J = KNOWN[name]
    run = solve(case)
    assert abs(run.cost - J) <= run.cost_error <= (0.0101 if "3D" in name else 0.00101) * run.cost


JUMP = {"lower": "where(x < 0.5, 0.8, -9)", "upper": "where(x < 0.5, 9, 0.2)"}
IN_A_CELL = {side: limit.replace("0.5", "0.53") for side, limit in JUMP.items()}
INFEASIBLE = [
    (
        {"target": 20, "boundary": [{"where": "x == 0", "value": 195.8}], "state": {"upper": 195}},
        "pass a limit by 0.8 at (0",
    ),
    ({"target": 1, "state": JUMP | {"where": "0.3 < x < 0.7"}}, "jump by 0.6 at (0.5"),
    ({"target": 1, "state": IN_A_CELL | {"where": "0.3 < x < 0.7"}}, "jump by 0.6 at (0.53"),
    (FAR_ACTUATOR | {"control": {"actuators": {"near": NEAR}}}, "no control meets the limits"),
]


@pytest.mark.parametrize(("keys", "evidence"), INFEASIBLE)
@pytest.mark.parametrize("domain", [LINE, SQUARE], ids=["1D", "2D"])
def test_infeasible_comes_with_its_evidence(domain, keys, evidence):
    boundary = [*keys.get("boundary", []), {"where": "y == 0 or y == 1", "flux": 0}]
    case = domain | keys | {"domain": domain["domain"]}
    run = solve_short(case | ({"boundary": boundary} if domain is SQUARE else {}))
    assert run.attrs["status"] == "infeasible"
    assert evidence in run.attrs["reason"]


@pytest.mark.parametrize(("share", "status"), [(0.98, "converged"), (1.02, "infeasible")])
def test_the_verdict_turns_where_the_limit_goes_out_of_reach(share, status):
    """With f ≤ 1, no u is above x(1 − x)/2, which is 0.12 at the ends of the region."""
    state = {"lower": 0.12 * share, "where": "0.4 < x < 0.6"}
    run = solve_short(LINE | {"target": 0, "control": {"upper": 1}, "state": state})
    assert run.attrs["status"] == status


def far_from_the_limit(reaction, control):
    state = {"lower": 0.1, "where": "0.8 < x < 0.9"}
    keys = {"target": 0, "equation": {"reaction": reaction}, "control": control, "state": state}
    return LINE | keys | {"domain": {"shape": "interval", "cells": 4}}


def test_a_mesh_that_has_the_wrong_sign_of_a_weak_effect_is_no_evidence():
    """u = q (cosh(k/10) − 1) sinh(k(1 − x)) / (k² sinh k), and u(0.9) has to reach the limit."""
    k = 20
    q = 0.1 * k**2 * np.sinh(k) / ((np.cosh(k / 10) - 1) * np.sinh(k / 10))
    actuator = {"far": {"profile": "x < 0.1", "lower": 0}}
    run = solve(far_from_the_limit(k**2, {"actuators": actuator}))
    assert run.q.item() == pytest.approx(q, rel=5e-3)
    solve(far_from_the_limit(k**2, {"where": "x < 0.2", "lower": 0}))


def test_without_evidence_it_is_not_known_whether_the_limits_can_be_met():
    case = far_from_the_limit(400, {"actuators": {"far": {"profile": "x < 0.1", "lower": 0}}})
    of_wrong_sign = {"shape": "interval", "cells": 5}
    run = solve_short(case | {"domain": of_wrong_sign, "adapt": {"refine": "none"}})
    assert run.attrs["status"] == "limits_not_met"
    assert "not known" in run.attrs["reason"]


@pytest.mark.parametrize("keys", [SPECK, FAR_ACTUATOR, *(LINE | keys for keys, _ in INFEASIBLE)])
def test_two_ranks_come_to_the_same_end(keys, tmp_path):
    alone = solve_short(keys)
    path = write_yaml(tmp_path / "case.yaml", keys)
    on_two_ranks("solve", path, expect=3 * (alone.attrs["status"] != "converged"))
    with xr.open_dataset(tmp_path / "case.nc") as shared:
        assert shared.attrs["status"] == alone.attrs["status"]
        assert float(shared.cost) == pytest.approx(float(alone.cost), rel=2e-3)


def test_a_noise_that_is_lost_in_rounding_ends_the_run():
    readings = {"points": [[0.3, 1], [0.6, 2]]}
    run = solve_short(LINE | {"alpha": {"noise": 1e-12}, "sensors": readings})
    assert run.attrs["status"] == "noise_not_met"
    assert run.sizes["iteration"] < 50


def test_the_noise_is_that_of_the_sensors_even_beside_a_target():
    readings = {"points": [[0.3, 1, 100], [0.6, 2, 100]]}
    run = solve(LINE | {"alpha": {"noise": 0.1}, "sensors": readings, "target": 1})
    misses = (run["sensors"].u - run["sensors"].value).values
    assert np.sqrt(np.mean(misses**2)) == pytest.approx(0.1, rel=2e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sensors": {"points": [[0, 0.5, 1]]}}, "sensor 1 .* no control can change u there"),
        ({"target": 1, "observe": "x == 1"}, "observe: .* needs a region with volume"),
        ({"target": 1, "state": {"upper": 1, "where": "x == 1"}}, "needs a region with volume"),
        ({"sensors": {"points": [[1e300, 0.4, 1]]}}, "is outside the mesh"),
        ({"target": 1, "alpha": 2e30}, r"equal to 1e\+30, not"),
    ],
)
def test_a_question_without_an_answer_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        solve(SQUARE | keys)


ON_THIS_MESH = {"adapt": {"refine": "none"}}
HEATED_FACE = {
    "domain": {"shape": "cube", "cells": 2},
    "boundary": [{"where": "z == 0", "value": 0}, INSULATED],
    "control": {"boundary": "z == 1"},
}


@pytest.mark.parametrize(
    ("keys", "warning", "harmless"),
    [
        (
            {"sensors": {"points": [[0.4, 0.5, 1], [1, 0.5, 1]]}},
            "sensor 2 at (1, 0.5): no control can change u",
            {"sensors": {"points": [[0.4, 0.5, 1], [0.99, 0.5, 1]]}},
        ),
        (
            HEATED_FACE | {"sensors": {"points": [[0.3, 0.6, 1, 5]]}},
            "can be met at no cost",
            {"sensors": {"points": [[0.3, 0.6, 0.9, 5]]}},
        ),
        (
            {"target": 1, "equation": {"diffusion": [[1e6, 0], [0, 1]]}},
            "u locks",
            {"equation": {"diffusion": [[1e5, 0], [0, 1]]}},
        ),
    ],
)
def test_a_doubtful_question_is_warned_of(keys, warning, harmless):
    case = SQUARE | ON_THIS_MESH | keys
    assert warning in solve(case).attrs["warnings"]
    assert warning not in solve(case | harmless).attrs.get("warnings", "")


@pytest.mark.parametrize("keys", [{}, {"control": {"lower": -1}}, {"regularisation": "energy"}])
def test_the_largest_alpha_leaves_the_state_at_zero(keys):
    assert float(solve(LINE | {"target": 1, "alpha": 1e30} | keys).cost) == pytest.approx(0.5)


def test_the_error_of_alpha_from_the_noise_is_stated_where_the_misfit_hardly_depends_on_it():
    """Three leaks in a wind. The noise is only 1.25 times the least misfit that they can reach."""
    readings = [18.97, 18.666, 12.895, 18.027, 17.622, 14.569]
    readings += [17.913, 16.912, 15.25, 17.535, 16.849, 15.553]
    places = product([47, 61, 78, 92], [9, 21, 32])
    leaks = {"a": (15, 10), "b": (22, 29), "c": (33, 19)}
    profiles = {name: f"exp(-((x - {x})^2 + (y - {y})^2)/18)" for name, (x, y) in leaks.items()}
    run = solve(
        {
            "domain": {"shape": "box", "size": [100, 40], "cells": [10, 4]},
            "equation": {"diffusion": 2, "velocity": [0.5, 0]},
            "boundary": [{"where": "x == 0", "value": 0}, INSULATED],
            "sensors": {"points": [[*x, y / 1000] for x, y in zip(places, readings, strict=True)]},
            "control": {"actuators": {n: {"profile": p, "lower": 0} for n, p in profiles.items()}},
            "alpha": {"noise": 0.0002437},
        }
    )
    assert abs(run.cost - 8.4350814e-06) <= run.cost_error <= 1e-3 * run.cost


def test_a_weight_on_a_thin_layer_under_a_face():
    """α is so large that u = 0, and J is half the face's area."""
    domain = {"shape": "box", "size": [0.2, 0.12, 0.02], "cells": [20, 12, 2]}
    run = solve({"domain": domain, "target": 1, "observe": "1e4*(z > 0.0199)", "alpha": 1e6})
    assert abs(run.cost - 0.012) <= run.cost_error


@pytest.mark.parametrize("weights", [(1e300, 1e-300), (1e-300, 1e-300), (1e308, 1e308), (1e150, 1)])
@pytest.mark.parametrize("extra", [{}, {"control": {"upper": 9}}, {"alpha": {"noise": 0.1}}])
def test_extreme_weights_give_a_result_or_a_reason(weights, extra):
    points = [[x, 1, weight] for x, weight in zip((0.3, 0.6), weights, strict=True)]
    run = solve_short(LINE | {"sensors": {"points": points}} | extra)
    assert run.attrs["status"] != "converged" or np.isfinite(run.cost + run.cost_error)
