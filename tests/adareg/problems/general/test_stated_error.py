"""The stated errors of J and of the control are true, and a run says what it could not do."""

from awkward import PI2, QUICK, SLOW, on, peak, window
from helpers import ROOT, adareg, case, solve, solve_short, write_yaml
import numpy as np
from optima import along_x, contact_tip, eigenfunction, series, true_control_error, with_adjoint
import pytest
import xarray as xr
import yaml

from adareg import InputError

UNDERSTATED = {"sparsity that leaves two spots": 1.002, "a narrow reaction at degree 3": 1.001}
"""The problems whose true error is over the stated one, each with a bound on the ratio."""
REFERENCE_ERROR = 2e-6
"""The relative error of the optima that `along_x` computes."""


def assert_errors_are_true(known, ratio=1):
    run = solve(known.case)
    assert abs(run.cost - known.cost) <= ratio * run.cost_error
    if "rtol_cost" in run.attrs["case"]:
        assert run.cost_error <= 1e-2 * run.cost
        if known.control:
            assert 0.7 <= run.control_error / true_control_error(run, known) <= 4
    return run


@pytest.mark.parametrize("name", QUICK)
def test_awkward_problems(name):
    assert_errors_are_true(QUICK[name](), UNDERSTATED.get(name, 1))


def test_a_wave_that_is_symmetric_in_every_cell_is_seen():
    known = SLOW["half a wave in each quadrilateral"]()
    run = solve(known.case)
    assert abs(run.cost - known.cost) <= run.cost_error


def random_problem(seed):
    """On a line, with a feature of any width at any place, in any field, at any degree."""
    random = np.random.default_rng(seed)
    centre, width = random.uniform(0.1, 0.9), 10 ** random.uniform(-4.5, -1)
    shape = random.choice([window(centre, width), peak(centre, width / 2)])
    strong = f"{10 ** random.uniform(-1, 0.5) / width}*{shape}"
    feature = random.choice(
        [
            {"equation": {"diffusion": f"1/(1 + {strong})"}},
            {"equation": {"reaction": f"30*{strong}"}},
            {"equation": {"source": f"5*{strong}"}},
            {"observe": f"1 + {strong}"},
            {"control": {"weight": f"1/(1 + {strong})"}},
            {"control": {"upper": f"2 + {strong}"}},
        ]
    )
    cells, degree = int(random.integers(1, 9)), int(random.integers(1, 4))
    target = f"1 + sin({random.uniform(0, 20)}*x)"
    plain = on(1, cells, 10 ** random.uniform(-5, -1), degree, target=target)
    return along_x(plain | feature, centre - width / 2, centre + width / 2)


SEEDS = {f"seed {seed}": seed for seed in range(20)} | {"a narrow reaction at degree 3": 51}
"""The last is the only one of the first 150 that is understated."""


@pytest.mark.parametrize(("name", "seed"), SEEDS.items())
def test_the_stated_error_covers_the_true_one(name, seed):
    known = random_problem(seed)
    run = solve(known.case)
    stated = UNDERSTATED.get(name, 1) * run.cost_error
    assert abs(run.cost - known.cost) <= stated + REFERENCE_ERROR * known.cost


def test_the_figures_optima_are_the_true_ones():
    config = yaml.safe_load((ROOT / "config" / "config.yaml").read_text())
    well = [(f"1e3*{window(c, 1e-3)}", c - 5e-4, c + 5e-4) for c in (0.3, 0.6)]
    known = {
        "smooth_wave": eigenfunction({"alpha": 1e-3}, "x", 2 * PI2, 1 / 4),
        "near_resonance": eigenfunction({"alpha": 1e-2}, "x", 256 * PI2 - 2520, 1 / 2),
        "jump_inside_a_cell": eigenfunction({"alpha": 1e-4}, "x", 9 * PI2, 1 / 4),
        "narrow_well": series({"alpha": 1e-2}, 2, np.sin, 1500, load=well),
        "end_of_a_contact": contact_tip({"alpha": 1e-2}, 0.37),
        "active_bounds": with_adjoint({"alpha": 1e-4, "control": {"lower": -30, "upper": 50}}),
    }
    optima = config["figures"]["study_stated_error"]["optima"]
    assert optima == pytest.approx({name: found.cost for name, found in known.items()}, rel=1e-6)
    for name, optimum in optima.items():
        run = solve(config["experiments"][name]["case"] | {"degree": 2})
        assert abs(run.cost - optimum) <= run.cost_error


def test_the_figure_is_drawn_and_needs_its_optima(tmp_path):
    solve(case(target="sine", strategy="balanced"), tmp_path / "a.nc")
    solve(case(target="sine", degree=2), tmp_path / "b.nc")
    runs = ["--experiment", "a", tmp_path / "a.nc", tmp_path / "b.nc", "-o", tmp_path / "a.png"]
    figure = '{"kind": "stated_error", "experiments": ["a"], "optima": {%s}}'
    assert "optima: lacks" in adareg("figure", figure % "", *runs, expect=2).stderr
    adareg("figure", figure % '"a": 0.00241173', *runs)
    assert (tmp_path / "a.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("dim", "degree", "cells"), [(1, 1, 5000), (2, 1, 60), (2, 2, 30), (2, 3, 20), (3, 1, 14)]
)
def test_a_sample_of_the_cells_gives_the_error_under_the_papers_estimators(dim, degree, cells):
    wave = "*".join(f"sin(2*pi*{x})" for x in "xyz"[:dim])
    adapt = {"strategy": "fixed", "refine": "none"}
    known = eigenfunction(on(dim, cells, 1e-4, degree, adapt=adapt), wave, 4 * dim * PI2, 0.5**dim)
    run = solve(known.case)
    assert 0.9 < run.cost_error / abs(run.cost - known.cost) < 4


@pytest.mark.parametrize("tolerance", [0.1, 0.005])
def test_a_control_that_j_hardly_depends_on_meets_its_own_tolerance(tolerance):
    adapt = {"rtol_control": tolerance, "rtol_cost": 0.1}
    known = eigenfunction(on(2, 2, 100, adapt=adapt), "sin(pi*x)*sin(pi*y)", 2 * PI2, 1 / 4)
    run = solve(known.case)
    assert true_control_error(run, known) < run.control_error <= tolerance


def test_alpha_h_comes_down_where_only_the_control_needs_it():
    """Behind the sink, a huge misfit makes the gap small beside J whatever α_h is."""
    data = {"target": "where(x > 0.75, 1e4, 1)", "equation": {"reaction": "1e12*(x > 0.75)"}}
    assert_errors_are_true(along_x(on(1, 4, 1e-5, control={"where": "x < 0.75"}) | data, 0.75))


def test_a_default_tolerance_on_the_control_may_be_missed_but_a_given_one_may_not(tmp_path):
    switch = with_adjoint(on(2, 3, 1e-10, control={"lower": -1, "upper": 1}), 5)
    printed = adareg("solve", write_yaml(tmp_path / "c.yaml", switch.case)).stdout
    run = xr.open_datatree(tmp_path / "c.nc")
    assert 0.1 < true_control_error(run, switch) < run.control_error
    assert f"control_error = {float(run.control_error):.0%}" in printed
    assert "adapt.rtol_control" in printed
    strict = solve_short(switch.case | {"adapt": {"rtol_control": 0.1, "max_vertices": 5000}})
    assert "J is good enough, but f is not" in strict.attrs["reason"]


def test_a_control_that_cannot_reach_what_is_observed_does_not_keep_a_run_going():
    flow = {"equation": {"diffusion": 1e-3, "velocity": [1]}, "observe": "x < 0.25"}
    run = solve(on(1, 4, 1e-3, target=1, control={"where": "x > 0.75"}) | flow)
    assert float(run.cost) == pytest.approx(1 / 8)
    assert run.n_vertices[-1] < 15_000


def test_a_run_at_its_limit_names_a_remedy_that_works(tmp_path):
    settings = on(2, 4, 1e-3, target=1, adapt={"rtol_cost": 1e-5, "max_vertices": 1500})
    said = adareg("solve", write_yaml(tmp_path / "c.yaml", settings), expect=3).stderr
    stopped = xr.open_dataset(tmp_path / "c.nc")
    assert f"a numerical error of {float(stopped.cost_error / stopped.cost):.1e} in J" in said
    assert "use `degree: 2`" in said
    assert abs(solve(settings | {"degree": 2}).cost - stopped.cost) < stopped.cost_error
    looser = float(said.split("set adapt.rtol_cost to ")[1].split(".\n")[0])
    solve(settings | {"adapt": {"rtol_cost": looser, "max_vertices": 1500}})

    off_mesh = solve_short(settings | {"equation": {"diffusion": "1 + 9*(x < 0.37)"}})
    assert "a mesh that follows the jumps" in off_mesh.attrs["reason"]


def test_a_singularity_beyond_double_precision_stops_the_run():
    sides = [{"where": "x == 0", "value": 1}, {"where": "x < 1", "flux": 0}]
    chequers = {"diffusion": "where((x - 0.5)*(y - 0.5) > 0, 1000, 1)"}
    run = solve_short(on(2, 2, 1e-3, 2, target=1, equation=chequers, boundary=sides))
    assert run.attrs["status"] == "stalled"
    assert "double precision" in run.attrs["reason"]


@pytest.mark.parametrize(
    "extra",
    [
        {"target": 0, "equation": {"source": 1}},
        {"target": "0.0", "adapt": {"strategy": "fixed"}},
        {"control": {"upper": 1}},
        {"control": {"sparsity": 10}},
    ],
)
def test_sound_cases_get_no_warning(extra):
    assert solve(on(1, 4, 1e-4, target=1) | extra).attrs["warnings"] == ""


def test_a_high_contrast_is_not_taken_for_a_body_that_nothing_holds():
    def plate(contrast, *held):
        sides = [*held, {"where": "1", "flux": 0}]
        equation = {"diffusion": f"where(x < 0.5, {contrast}, 1)"}
        return on(2, 6, 1e-3, 2, target=1, equation=equation, boundary=sides)

    high, low = (
        solve(plate(contrast, {"where": "x == 1", "value": 0})) for contrast in (1e13, 1e7)
    )
    assert float(high.cost) == pytest.approx(float(low.cost), rel=1e-5)
    with pytest.raises(InputError, match="only fluxes"):
        solve(plate(1e13))


def test_the_parts_of_j_are_never_negative_and_a_zero_has_its_reason(tmp_path):
    no_control = on(1, 4, 1e25, target="0.3 + x", adapt={"strategy": "balanced"})
    assert "= -" not in adareg("solve", write_yaml(tmp_path / "a.yaml", no_control)).stdout
    attained = case(target="sine") | {"equation": {"source": "pi^2 * sin(pi*x)"}}
    line = adareg("solve", write_yaml(tmp_path / "b.yaml", attained)).stdout.splitlines()[1]
    assert "%" not in line
    assert "cannot be told from 0" in line


@pytest.mark.parametrize("adapt", [{}, {"rtol_cost": 1e-3}])
@pytest.mark.parametrize(("shape", "dim"), [("interval", 1), ("square", 2)])
def test_a_wave_that_the_enriched_space_misses_too_is_in_the_stated_error(shape, dim, adapt):
    wave = " * ".join(f"sin(64 * pi * {x})" for x in "xy"[:dim])
    run = solve(
        case(shape, 8, {"expression": wave}, 1e-10, strategy="fixed", refine="none", **adapt)
    )
    damping = 1e-10 * (dim * (64 * np.pi) ** 2) ** 2
    optimum = damping / (1 + damping) / 2 ** (dim + 1)
    assert run.cost_error > 0.7 * abs(run.cost - optimum) > 0.1 * optimum


def test_a_contact_that_ends_within_a_facet_is_in_the_stated_error():
    contact = [{"where": "y == 0 and 0.1 < x < 0.6", "value": 0}, {"where": "1", "flux": 0}]
    problem = {"boundary": contact, "equation": {"reaction": 1}}
    cut = solve(case("square", 4, {"expression": "1"}, 1e-2, 2, rtol_cost=1e-2) | problem)
    fitted = solve(case("square", 10, {"expression": "1"}, 1e-2, 2, rtol_cost=1e-4) | problem)
    assert abs(cut.cost - fitted.cost) < cut.cost_error
