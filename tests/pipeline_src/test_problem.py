"""A researcher's own subclass of `Problem`, and what the tool makes of its run file."""

import csv
from dataclasses import replace

from helpers import adareg, code_blocks
import numpy as np
import pytest
import xarray as xr

from adareg import InputError, plot, summary
from pipeline_src.conditioning.spectrum import spectrum
from pipeline_src.fem import CellData
from pipeline_src.geometry.shapes import unit_box
from pipeline_src.paper.problem import PaperProblem
from pipeline_src.paper.targets import sine
from pipeline_src.parameters import Parameters
from pipeline_src.run.runner import Origin, run
from pipeline_src.storage.reader import RunFile

PARAMETERS = Parameters(alpha=1e-2, rtol_h=0.2, rtol_alpha=0.1)
TARGET = sine(1e-2, 1)


def solved(kind, path, **keywords):
    return run(kind.starting_from(unit_box("interval", 8), TARGET, PARAMETERS), path, **keywords)


def storing(details):
    class Storing(PaperProblem):
        def estimate(self, solution, alpha_h, history):
            return replace(super().estimate(solution, alpha_h, history), details=details(history))

    return Storing


def test_the_manuals_problem_has_none_of_the_papers_numbers_and_opens(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    [script] = code_blocks("CONTRIBUTING.md", "python")
    exec(script, {})
    stored = xr.load_dataset("own.nc")
    assert stored.attrs["status"] == "converged"
    assert not {"R_z", "R_u", "J_z", "J_u", "norm"} & set(stored.variables)
    # For an eigenfunction d with the eigenvalue π², the smoothed one is d / (1 + απ²).
    assert float(stored.peak[-1]) == pytest.approx(1 / (1 + 1e-2 * np.pi**2), rel=1e-3)
    assert float(stored.cost) == pytest.approx(1 / 4 / (1 + 1 / (1e-2 * np.pi**2)), rel=1e-3)
    assert stored.n_dofs[-1] == stored.n_vertices[-1] - 2

    assert "projected control" not in adareg("info", "own.nc", cwd=tmp_path).stdout
    for arguments in (["plot"], ["plot", "--iteration", 1], ["export"]):
        adareg(*arguments, "own.nc", cwd=tmp_path)
    adareg("table", "--experiment", "a", "own.nc", "-o", "a.csv", cwd=tmp_path)
    [row] = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert float(row["cost"]) == pytest.approx(float(stored.cost), rel=1e-4)
    assert "cannot be rebuilt" in adareg("spectrum", "own.nc", cwd=tmp_path, expect=2).stderr


def test_any_number_is_stored_under_any_name(tmp_path):
    def details(history):
        numbers = {"q": np.float32(0.5), "is odd": len(history) % 2 == 1, "count": np.int64(3)}
        clashing = {"cost": 7.0, "final": 8.0, "a/b": np.array([9.0])}
        return numbers | clashing | ({"late": 1.0} if history else {})

    outcome = solved(storing(details), path := tmp_path / "a.nc")
    stored = xr.load_dataset(path)
    assert stored["is odd"].values.tolist() == (stored.iteration % 2).values.tolist()
    names = ["q", "count", "cost_by_iteration", "final_by_iteration", "a_b"]
    assert [stored[name][-1] for name in names] == [0.5, 3, 7, 8, 9]
    assert np.isnan(stored.late[0]) and stored.late[-1] == 1
    assert f"J = {outcome.results['cost']:.7e}" in summary(path)
    assert plot(path).axes


def test_own_numbers_survive_a_kill(tmp_path):
    def interrupted(history):
        if len(history) == 2:
            raise KeyboardInterrupt
        return {"count": np.int64(len(history))}

    with pytest.raises(KeyboardInterrupt):
        solved(storing(interrupted), tmp_path / "a.nc", origin=Origin("same"))
    solved(storing(lambda history: {"count": -1}), tmp_path / "a.nc", origin=Origin("same"))
    assert xr.load_dataset(tmp_path / "a.nc")["count"].values[:3].tolist() == [0, 1, -1]


def test_an_array_is_refused_at_the_first_iteration(tmp_path):
    with pytest.raises(InputError, match="peaks: the history takes one real number"):
        solved(storing(lambda history: {"peaks": [1.0, 2.0]}), tmp_path / "a.nc")


class Doubled(PaperProblem):
    def matrix(self, alpha_h, solution):
        return 2 * super().matrix(alpha_h, solution)


def test_a_spectrum_is_that_of_the_subclasss_own_matrix_or_is_refused(tmp_path):
    solved(Doubled, tmp_path / "doubled.nc")
    solved(storing(lambda history: {}), tmp_path / "plain.nc")
    assert "cannot be rebuilt" in adareg("spectrum", tmp_path / "doubled.nc", expect=2).stderr
    with RunFile.open(tmp_path / "doubled.nc") as doubled:
        with pytest.raises(InputError, match="cannot be rebuilt"):
            spectrum(doubled, [0])
        own = spectrum(doubled, [0], lambda mesh: Doubled(PARAMETERS, TARGET, mesh, CellData({})))
    with RunFile.open(tmp_path / "plain.nc") as plain:
        assert own.lambda_max == pytest.approx(2 * spectrum(plain, [0]).lambda_max, rel=1e-2)
