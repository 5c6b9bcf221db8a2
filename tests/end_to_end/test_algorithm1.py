"""The core by itself, as docs/algorithm1.py uses it."""

import shutil
import sys

from helpers import MPIEXEC, ROOT, adareg, assert_same_run, command, paper_case, solve
import numpy as np
import pytest
import xarray as xr

from adareg import read_iteration
from adareg.storage.layout import TOTALS
from pipeline_src.conditioning.spectrum import spectrum
from pipeline_src.storage.reader import RunFile

SCRIPT = ROOT / "docs" / "algorithm1.py"
NOT_NEEDED = "adareg pydantic yaml matplotlib snakemake xarray meshio vtkmodules lxml PIL tifffile"
ALONE = f"""
import runpy, sys
sys.modules.update(dict.fromkeys({NOT_NEEDED.split()}))  # importing one of them now fails
runpy.run_path({str(SCRIPT)!r})
import pipeline_src.conditioning.spectrum
"""


def test_algorithm_1_runs_without_the_tool_and_the_tool_opens_its_file(tmp_path):
    assert "70 iterations" in command(sys.executable, "-c", ALONE, cwd=tmp_path).stdout
    [stored] = tmp_path.iterdir()
    of_core, of_tool = xr.open_datatree(stored), solve(paper_case("layer_full"))
    assert np.isnan(of_core.cost_error)
    of_tool["cost_error"] = of_core.cost_error
    for total in TOTALS.results:
        del of_tool[total]
    assert_same_run(of_core, of_tool, 0)
    assert of_core.attrs.keys() == of_tool.attrs.keys()

    assert read_iteration(stored, 70).u.equals(of_core["final"].u)
    assert "iterations  70" in adareg("info", stored).stdout
    adareg("plot", stored)
    adareg("plot", stored, "--iteration", 3)
    adareg("spectrum", stored, "--iterations", "final")
    with RunFile.open(stored) as opened:
        condition = spectrum(opened, [70]).condition
    assert xr.open_dataset(tmp_path / "layer.spectrum.nc").condition == pytest.approx(condition)


def test_algorithm_1_on_two_ranks(tmp_path):
    shutil.copy(SCRIPT, tmp_path)
    assert "70 iterations" in command(*MPIEXEC, sys.executable, SCRIPT.name, cwd=tmp_path).stdout
