"""What a run tells its owner: the totals, the notes, and the warning about a rough J."""

import signal
import subprocess

from helpers import ADAREG, adareg, case, solve, write_yaml
import numpy as np
import pytest
import xarray as xr

from adareg import InputError
from adareg.report.summary import describe
from adareg.storage.run import Run
from pipeline_src.fem import jit

LINE = {"domain": {"shape": "interval", "cells": 8}, "degree": 2}
HALVES = {"left": {"profile": "x < 0.5"}, "süd": {"profile": "2 * (x > 0.5)"}}


@pytest.mark.parametrize("keys", [{}, {"control": {"lower": -1e9}}, {"regularisation": "energy"}])
def test_the_totals_of_a_sine(keys):
    alpha = 1e-3
    run = solve(case("interval", 16, "sine", alpha, 3) | keys)
    height = 1 / (1 + alpha * np.pi ** (2 if "regularisation" in keys else 4))
    assert float(run.state_max) == pytest.approx(height, rel=1e-3)
    assert float(run.state_min) == pytest.approx(0, abs=1e-12)
    assert float(run.control_integral) == pytest.approx(2 * np.pi * height, rel=2e-3)
    assert f"∫f = {float(run.control_integral):.6g}, and u is between 0 and" in describe(Run(run))


def test_the_integral_of_a_control_on_a_wall_is_over_that_wall():
    walls = [{"where": "x == 0", "value": 0}, {"where": 1, "flux": 0}]
    domain = {"shape": "box", "size": [1, 3], "cells": 4}
    control = {"boundary": "x == 1"}
    run = solve(
        {"domain": domain, "boundary": walls, "control": control, "target": "2*x", "alpha": 1}
    )
    assert float(run.control_integral) == pytest.approx(3 * 2 / (1 + 3), rel=1e-3)


def with_heaters(folder, alpha):
    table = folder / "readings.csv"
    table.write_text("x,name,value\n0.2,Tür 1,1\n0.5,T\x1b2,1.8\n0.8,T3,1\n")
    keys = {"sensors": {"file": table}, "control": {"actuators": HALVES}, "alpha": alpha}
    return solve(LINE | keys, folder / "run.nc")


def test_each_actuator_has_its_integral_and_the_worst_sensor_its_name(tmp_path):
    run = with_heaters(tmp_path, 1e-6)
    assert run.actuator_integral.values == pytest.approx(run.q.values * [0.5, 1])
    assert float(run.control_integral) == pytest.approx(float(run.actuator_integral.sum()))
    assert run["sensors"]["name"].values.tolist() == ["Tür 1", "T2", "T3"]
    printed = adareg("info", tmp_path / "run.nc").stdout
    assert "at most, at sensor T2" in printed
    assert f"(∫f = {run.actuator_integral.values[1]:.6g})" in printed
    assert "the numerical error, not what the data leave open" in printed


@pytest.mark.parametrize(("alpha", "is_noted"), [(1e-6, False), (3e-3, True)])
def test_a_note_says_when_alpha_keeps_the_state_from_the_data(alpha, is_noted, tmp_path):
    run = with_heaters(tmp_path, alpha)
    assert bool(run.control_cost > run.cost / 2) == is_noted
    assert ("A smaller α would come closer to the readings" in describe(Run(run))) == is_noted
    assert not run.attrs.get("warnings")


LAYER = case("square", 2, 1, 1e-8) | {"target": 1}


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"adapt": {"rtol_h": 30}}, "Lower adapt.rtol_h"),
        ({"adapt": {"tol_h": 1}}, "Lower adapt.tol_h"),
        ({"adapt": {"refine": "none"}}, "adapt.refine"),
        ({"adapt": {"rtol_cost": 0.9, "rtol_control": 10}, "alpha": 1e-4}, "Lower adapt.rtol_cost"),
        ({"adapt": {"rtol_h": 1}, "regularisation": "energy"}, "Set adapt.rtol_cost"),
    ],
)
def test_a_rough_cost_is_warned_of_with_its_key(keys, key):
    run = solve(LAYER | keys)
    assert run.cost_error > run.cost / 10
    assert key in run.attrs["warnings"]


@pytest.mark.parametrize(
    "keys",
    [
        {"target": 0, "alpha": 1},
        {"target": "x*(1 - x)", "alpha": 1e-30, "adapt": {"strategy": "fixed", "refine": "none"}},
        {"target": "x", "alpha": 1, "boundary": [{"where": 1, "value": "x"}]},
        {"target": 1, "alpha": 1e-3},
    ],
)
def test_neither_a_good_cost_nor_one_of_zero_is_warned_of(keys):
    assert not solve(LINE | keys).attrs.get("warnings")


def test_a_part_of_a_run_gives_a_result_or_a_message(tmp_path):
    with with_heaters(tmp_path, 1e-6) as tree:
        root = tree.to_dataset()
        root.to_netcdf(tmp_path / "classic.nc", format="NETCDF4_CLASSIC")
        parts = [
            root.isel(iteration=-1),
            tree.isel(iteration=-1),
            root.isel(actuator=0),
            root.drop_vars("cost"),
        ]
        for number, part in enumerate(parts):
            part.to_netcdf(path := tmp_path / f"part-{number}.nc")
            assert "only a part of a run" in adareg("info", path, expect=2).stderr
    assert "süd  = " in adareg("info", tmp_path / "classic.nc").stdout


@pytest.mark.parametrize("name", ["a\0b", "a\ud800"])
def test_a_name_that_no_file_can_hold_is_refused(name):
    with pytest.raises(InputError, match="which no file can hold"):
        solve(LINE | {"target": 1, "alpha": 1, "control": {"actuators": {name: {"profile": 1}}}})


def test_other_control_characters_in_a_name_are_stored_and_drawn(tmp_path):
    name = "a\x01\x1b\r\n\x7fb"
    keys = {"target": 1, "alpha": 1, "control": {"actuators": {name: {"profile": 1}}}}
    adareg("solve", write_yaml(tmp_path / "case.yaml", LINE | keys))
    assert xr.load_dataset(tmp_path / "case.nc").actuator.item() == name
    adareg("plot", tmp_path / "case.nc")


def test_sigterm_ends_a_solve_with_one_line(tmp_path):
    endless = case("square", 4, "disc", 1e-8, rtol_h=1e-9, max_vertices=10**5)
    arguments = [*ADAREG, "solve", write_yaml(tmp_path / "case.yaml", endless)]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr.readline().startswith("iteration")
        process.terminate()
        [line] = [line for line in process.stderr if not line.startswith("iteration")]
    assert "terminated" in line
    assert process.returncode == 128 + signal.SIGTERM


def test_seconds_leave_out_the_compiling_of_forms(monkeypatch):
    """On a clock that moves only while a form is being compiled or loaded."""
    now = [0.0]
    in_folder = jit._in_folder

    def slowly(*arguments):
        now[0] += 100
        return in_folder(*arguments)

    monkeypatch.setattr(jit, "perf_counter", lambda: now[0])
    monkeypatch.setattr(jit, "_in_folder", slowly)
    jit.compile_form.cache_clear()
    run = solve(case())
    assert now[0] > 0
    assert max(abs(run[name]).max() for name in run.data_vars if name.startswith("time_")) < 1e-9
