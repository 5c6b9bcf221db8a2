"""A user's own numbers in the history, and arrays that last between iterations."""

from helpers import (
    ADAREG,
    MPIEXEC,
    ROOT,
    adareg,
    assert_same_run,
    case,
    command,
    kill_when,
    solve,
    solve_short,
    write_yaml,
)
import numpy as np
import pytest

from adareg.storage.run import Run

KINDS = {
    "paper": {},
    "energy": {"regularisation": "energy"},
    "general": {"control": {"upper": 20}},
    "noise": {"alpha": {"noise": 0.2}},
    "scheme": {"scheme": f"{ROOT}/benchmarks/paper_scheme.py:paper"},
}


def counting(step):
    """Each cell counts the iterations, and remembers where its starting cell lay."""
    memory = step.memory
    memory["count"] = memory.get("count", np.zeros(len(step.h), dtype=np.int8)) + 1
    memory.setdefault("origin", step.midpoints)
    assert memory["count"].dtype == np.int8
    assert len(step.history) == step.number
    return {
        "count": step.all_ranks.mean(memory["count"]),
        "moment": step.all_ranks.sum(step.by_cell(step.function(memory["origin"])[0] ** 2)),
        "sum": 2 + (step.history[-1]["sum"] if step.history else 0),
    }


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_problem_has_them_through_refinement_and_coarsening(kind):
    run = solve(
        case(cells=4, target={"expression": 1}, coarsen=True) | KINDS[kind] | {"record": counting}
    )
    assert run.n_cells.max() > 4
    np.testing.assert_allclose(run["count"], run.iteration + 1)
    np.testing.assert_allclose(run["sum"], 2 * run["count"])
    np.testing.assert_allclose(run.moment, 1 / 3 - 1 / 192)  # the midpoint rule for x² on 4 cells


def test_a_built_in_number_is_not_replaced():
    usual = solve(case())
    run = solve(case() | {"record": lambda step: {"eta_h": 1, "error": 2, "cost": 3}})
    assert run.eta_h.equals(usual.eta_h) and run.error.equals(usual.error)
    assert [run[f"{name}_recorded"][0] for name in ("eta_h", "error", "cost")] == [1, 2, 3]
    assert "stored as `eta_h_recorded`" in run.attrs["warnings"]


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        (lambda step: 1.0, "it returned float"),
        (lambda step: {"h": step.h}, "`h` is not one real number"),
        (lambda step: {"a/b": 1}, "the name 'a/b'"),
        (lambda step: step.memory.update(k=1.0) or {}, "step.memory['k'] has to hold"),
        (lambda step: (step.history and step.history[0].clear()) or {}, "AttributeError"),
    ],
)
def test_a_fault_ends_the_run(record, cause):
    run = solve_short(case() | {"record": record})
    assert run.attrs["status"] == "function_failed"
    assert cause in run.attrs["reason"]


MOMENTUM = """
import numpy as np

def momentum(step):
    is_worst = step.eta_alpha >= 0.437 * step.all_ranks.max(step.eta_alpha)
    step.memory["pace"] = 0.5 * step.memory.get("pace", 0) + is_worst + 0.1
    step.memory["was worst"] = is_worst
    return step.alpha + (step.alpha_h - step.alpha) * 0.3 ** step.memory["pace"]

def record(step):
    step.memory["calls"] = step.memory.get("calls", 0 * step.h) + 1
    pace = step.memory.get("pace", 0 * step.h)
    assert step.memory.get("was worst", pace > 0).dtype == bool
    calls = step.all_ranks.max(step.memory["calls"])
    return {"calls": calls, "pace": step.all_ranks.sum(pace * step.volumes)}

def local(step):
    return {"largest": step.midpoints.sum()}
"""


def test_the_memory_survives_a_kill_and_another_number_of_ranks(tmp_path):
    (tmp_path / "idea.py").write_text(MOMENTUM)
    settings = case(
        "square", 4, "disc", 1e-5, rtol_h=0.3, strategy="idea.py:momentum", coarsen=True
    )
    path = write_yaml(tmp_path / "c.yaml", settings | {"record": "idea.py:record"})
    arguments = [*ADAREG, "solve", path]
    kill_when([*MPIEXEC, *arguments], (tmp_path / "c.nc.partial/iteration-000004.nc").exists)
    assert "Resuming from" in command(*arguments).stderr
    adareg("solve", path, "-o", tmp_path / "two.nc", "--ranks", 2)
    alone = solve(path)
    assert_same_run(alone, tmp_path / "c.nc", 1e-5)
    assert_same_run(alone, tmp_path / "two.nc", 1e-5)
    np.testing.assert_allclose(alone.calls, alone.iteration + 1)

    write_yaml(path, settings | {"record": "idea.py:local"})
    assert "differs between the ranks" in adareg("solve", path, "--ranks", 2, expect=3).stderr


def test_a_recorded_time_is_not_part_of_the_runs_own():
    assert Run(solve(case() | {"record": lambda step: {"time_of_day": 1e6}})).seconds < 1e6
