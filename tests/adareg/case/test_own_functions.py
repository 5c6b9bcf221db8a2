"""A strategy, a marking and an estimator of the user's own."""

import json
import sys

from helpers import (
    ADAREG,
    MPIEXEC,
    adareg,
    assert_same_run,
    case,
    code_blocks,
    command,
    kill_when,
    solve,
    solve_short,
    write_yaml,
)
import numpy as np
import pytest
import ufl
import xarray as xr

from adareg import InputError, plot, read_iteration, summary
from pipeline_src import marking, regularisation

BOUNDED = {"control": {"upper": 20}}
IDEAS = """
import numpy as np
import ufl

def halve(step):
    return step.alpha + (step.alpha_h - step.alpha) * step.options["factor"]

def large(step):
    return step.eta_h >= step.theta * step.all_ranks.max(step.eta_h) * (1 - 1e-7)

def misfit(step):
    return step.eta_h + step.h**2 * step.by_cell((step.u - step.d) ** 2) ** 0.5
"""
OWN = {"strategy": "idea.py:halve", "marking": "idea.py:large", "estimator": "idea.py:misfit"}
OWN["options"] = {"factor": 0.25}


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "idea.py").write_text(IDEAS)
    return tmp_path


def test_the_built_in_rules_are_such_functions():
    named = solve(case(strategy="paper", marking="doerfler"))
    given = solve(case(strategy=regularisation.paper, marking=marking.doerfler))
    assert_same_run(named, given, 0)
    assert "def doerfler(step" in given.attrs["own_code"]
    again = solve(case(strategy=regularisation.paper, marking=marking.doerfler))
    assert again.attrs["identity"] != given.attrs["identity"]
    with pytest.raises(InputError, match="Pass the function itself again"):
        solve(json.loads(given.attrs["case"]))


@pytest.mark.parametrize(("shape", "dim"), [("interval", 1), ("square", 2), ("cube", 3)])
def test_a_step_holds_what_it_says(shape, dim):
    def estimator(step):
        mesh = step.u.function_space.mesh
        x = ufl.SpatialCoordinate(mesh)
        np.testing.assert_allclose(step.by_cell(1), step.volumes)
        np.testing.assert_allclose(step.by_cell(x[0]), step.volumes * step.midpoints[:, 0])
        np.testing.assert_allclose(step.by_cell(step.d), step.by_cell(1 + x[0]))
        np.testing.assert_allclose(step.h, dim**0.5 / 4)
        gradient = step.by_cell(ufl.grad(step.u) ** 2)
        expected = (step.alpha_h - step.alpha) * np.sqrt(gradient / step.alpha)
        np.testing.assert_allclose(step.eta_alpha, expected, atol=1e-12)
        assert not step.by_cell(0 * step.u).any()
        assert not step.by_cell(ufl.div(ufl.grad(step.u)) ** 2).any()
        assert step.lowering == (step.all_ranks.norm(step.eta_alpha) >= step.tol_alpha)
        seen.append(step.number)
        return step.eta_h

    seen = []
    run = solve(case(shape, 4, {"expression": "1 + x"}, refine="none", estimator=estimator))
    assert seen == list(run.iteration)


def test_an_estimator_of_the_papers_problem_stops_it(project):
    (project / "jumps.py").write_text(code_blocks("docs/own-idea.md", "python")[1])
    run = solve(case(target="sine", strategy="fixed", estimator="jumps.py:jumps", tol_h=1e-5))
    np.testing.assert_allclose(run.eta_h, run.J_z)
    assert run.eta_h[-1] < 1e-5 < run.eta_h[-2]
    parts = sum(run[name] ** 2 for name in ("R_z", "R_u", "J_z", "J_u"))
    np.testing.assert_allclose(parts, run.eta_h_built_in**2)
    assert "of eta_h_built_in" in run.J_z.long_name
    assert f"effectivity {float(run.J_z[-1] / run.error[-1]):.3f}" in summary(run)


def test_an_estimator_only_marks_a_run_that_is_judged_by_j():
    usual = solve(case() | BOUNDED)
    scaled = solve(case(estimator=lambda step: step.eta_h / 2**20) | BOUNDED)
    assert scaled.n_cells.equals(usual.n_cells)
    assert scaled.cost_error == usual.cost_error
    uniform = solve(case(estimator=lambda step: step.h) | BOUNDED)
    assert set(np.log2(uniform.n_cells.values) % 1) == {0}
    assert abs(uniform.cost - usual.cost) < uniform.cost_error + usual.cost_error


def test_a_strategy_is_asked_only_while_lowering_may_raise_and_is_kept_at_alpha():
    def strategy(step):
        assert step.lowering
        step.alpha_h *= [2, 0][step.number]
        step.eta_h[:] = 0  # the marking must not see this
        step.u.x.array[:] = np.nan
        return step.alpha_h

    run = solve(case(strategy=strategy))
    assert list(run.alpha_h_max[:4]) == [1, 2, 1e-4, 1e-4]


FAULTS = {
    "x = {}['key']": "idea.py:3: KeyError: 'key'",
    "raise SystemExit": "idea.py:3: SystemExit",
    "return step.by_cell(step.u.nothing)": "idea.py:3: AttributeError",
    "return": "idea.py:1: it returned None",
    "return 0.5": "shape ()",
    "return step.midpoints": "shape (",
    "return step.h * float('nan')": "it returned NaN for the cell at",
    "return step.h * 1j": "no real numbers",
}


@pytest.mark.parametrize("key", ["strategy", "marking", "estimator"])
@pytest.mark.parametrize("line", FAULTS)
def test_a_fault_ends_the_run_and_keeps_the_iterations(key, line, project):
    usual = {"strategy": "step.alpha_h / 2", "marking": "step.h > 0", "estimator": "step.eta_h"}
    text = f"def f(step):\n if step.number == 2:\n  {line}\n return {usual[key]}\n"
    (project / "idea.py").write_text(text)
    run = solve_short(case(**{key: "idea.py:f"}))
    assert run.attrs["status"] == "function_failed"
    assert f"adapt.{key} failed at iteration 2" in run.attrs["reason"]
    assert FAULTS[line] in run.attrs["reason"]
    assert run.sizes["iteration"] == 2 + (key != "estimator")


@pytest.mark.parametrize(
    ("key", "result"), [("marking", "eta_h"), ("estimator", "-eta_h"), ("strategy", "eta_h > 0")]
)
def test_values_of_another_kind_are_a_fault(key, result):
    run = solve_short(case(**{key: lambda step: eval(result, vars(step))}))
    assert run.attrs["status"] == "function_failed"


@pytest.mark.parametrize(
    ("line", "cause"),
    [("1 / 0", "idea.py:4: ZeroDivisionError"), ("step.all_ranks.sum(1)", "different calls")],
)
def test_a_fault_on_one_rank_ends_both_in_order(line, cause, project):
    (project / "idea.py").write_text(
        "from mpi4py import MPI\ndef f(step):\n"
        f" if step.number == 1 and MPI.COMM_WORLD.rank == 1:\n  {line}\n"
        " return step.eta_h + 0 * step.by_cell(step.d) * step.all_ranks.max(step.h)\n"
    )
    path = write_yaml(project / "c.yaml", case(estimator="idea.py:f"))
    assert adareg("solve", path, "--ranks", 2, expect=3).stderr.count(cause) == 1
    assert xr.open_dataset("c.nc").sizes["iteration"] == 1


@pytest.mark.parametrize(
    ("choice", "text", "message"),
    [
        ("gone.py:f", "", r"c.yaml:\d+: adapt.marking: there is no file"),
        ("idea.py", "", "as FILE.py:NAME"),
        ("idea.py:larg", IDEAS, "Did you mean `large`"),
        ("idea.py:np", IDEAS, "has no function `np`"),
        ("idea.py:f", "def f(step)", "idea.py:1: is not valid Python"),
        ("idea.py:f", "f = 1\nimport nowhere", "idea.py:2: ModuleNotFoundError"),
        pytest.param("idea.py:f", "f = " + "1 + " * 20000 + "1", "too long for Python", id="deep"),
    ],
)
def test_a_file_that_will_not_do_is_named(choice, text, message, project):
    (project / "idea.py").write_text(text)
    with pytest.raises(InputError, match=message):
        solve(write_yaml(project / "c.yaml", case(marking=choice)))


LAYOUTS = {
    "beside it": ("idea.py", "from helper import FACTOR", "helper.py"),
    "below it": ("my-idea.py", "from lib.helper import FACTOR", "lib/helper.py"),
    "above it": ("ideas/random.py", "from helper import FACTOR", "helper.py"),
    "in its package": ("ideas/a.py", "from . import FACTOR", "ideas/__init__.py"),
}


@pytest.mark.parametrize(("file", "line", "helper"), LAYOUTS.values(), ids=LAYOUTS)
def test_an_edited_module_gives_another_run_in_the_same_process(file, line, helper, project):
    for path in project / file, project / helper:
        path.parent.mkdir(exist_ok=True)
    (project / file).write_text(f"def f(step):\n {line}\n return FACTOR * step.alpha_h")
    runs = []
    for text, encoding in ("0.1\n", "utf-8"), ("0.2\n", "utf-8"), ("0.2\r\n", "utf-16"):
        (project / helper).write_text(f"FACTOR = {text}", encoding)
        runs.append(solve(case(strategy=f"{file}:f")))
    assert [run.alpha_h_max[1] for run in runs] == [0.1, 0.2, 0.2]
    assert runs[0].attrs["identity"] != runs[1].attrs["identity"] == runs[2].attrs["identity"]
    assert "FACTOR = 0.1" in runs[0].attrs["own_code"]
    assert not {"helper", "idea", "ideas", "lib"} & sys.modules.keys()


def test_a_module_from_elsewhere_counts_too(project, tmp_path_factory, monkeypatch):
    monkeypatch.syspath_prepend(elsewhere := tmp_path_factory.mktemp("elsewhere"))
    (project / "idea.py").write_text(f"import far_away\n{IDEAS}")
    identities = set()
    for text in "K = 1", "K = 2", "K = 1":
        (elsewhere / "far_away.py").write_text(text)
        identities.add(solve(case(**OWN)).attrs["identity"])
    assert len(identities) == 2


@pytest.mark.parametrize("extra", [{}, BOUNDED])
def test_only_solving_and_checking_run_the_file(extra, project):
    (project / "idea.py").write_text(f"open('ran', 'w').close()\n{IDEAS}")
    path = write_yaml(project / "c.yaml", case(**OWN) | extra)
    for name in "check", "solve":
        adareg(name, path)
        (project / "ran").unlink()
    adareg("spectrum", "c.nc", "--iterations", "final", "--case", path)
    summary("c.nc"), plot("c.nc"), read_iteration("c.nc", 0)
    assert not (project / "ran").exists()
    (project / "idea.py").unlink()
    adareg("spectrum", "c.nc", "--iterations", "final")
    assert IDEAS in xr.open_dataset("c.nc").attrs["own_code"]


def test_killed_on_two_ranks_and_resumed_on_one(project):
    settings = case("square", 4, "disc", 1e-5, rtol_h=0.3, **OWN)
    arguments = [*ADAREG, "solve", write_yaml(project / "c.yaml", settings)]
    kill_when([*MPIEXEC, *arguments], (project / "c.nc.partial/iteration-000004.nc").exists)
    assert "Resuming from" in command(*arguments).stderr
    assert_same_run(solve(settings), project / "c.nc", 1e-5)
