"""Run files, and what `info`, `plot`, `video` and `export` make of them."""

import json
import sys
from xml.etree import ElementTree

from helpers import ROOT, adareg, case, command, solve, solve_short, write_yaml
import imageio_ffmpeg
import numpy as np
from PIL import Image
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader
import xarray as xr

from adareg import InputError, read_iteration
from adareg.geometry.arrays import l_shape
from adareg.plots.catalogue import draw, overview
from adareg.plots.probe import Probe
from adareg.plots.style import drawing
from adareg.settings.config import Figure
from adareg.settings.document import merge, read_yaml
from adareg.storage.paraview import write_series
from adareg.storage.run import Run
from pipeline_src.geometry.shapes import unit_box

HEXAHEDRA = {"shape": "cube", "cells": 2, "cell_type": "hexahedron"}


def test_the_command_and_python_give_the_same_documented_file(tmp_path):
    settings = case("square", 4, "sine")
    result = adareg("solve", write_yaml(tmp_path / "a b.yaml", settings), "--log", tmp_path / "log")
    stored, returned = xr.open_datatree(tmp_path / "a b.nc"), solve(settings)
    assert (tmp_path / "log").read_text().count("iteration") == stored.sizes["iteration"]
    assert f"J = {float(stored.cost):.7e}" in result.stdout
    assert float(stored.cost) == pytest.approx(
        (stored.misfit**2 + 1e-4 * stored.control_norm**2).item() / 2
    )
    assert json.loads(stored.attrs["case"])["adapt"]["rtol_h"] == 0.2
    assert stored["iterations"].u.encoding["zlib"]

    manual = (ROOT / "docs" / "file-format.md").read_text()
    for node in stored.subtree:
        for name, variable in node.variables.items():
            assert variable.attrs["long_name"]
            assert f"`{name}`" in manual
            if not name.startswith("time_"):
                xr.testing.assert_identical(variable, returned[node.path][name].variable)


def test_each_iteration_reads_back_alone(tmp_path):
    run = solve(case("square", 4, "disc", degree=2, rtol_h=0.3), tmp_path / "run.nc")
    assert run["meshes"].sizes["mesh_number"] == len(set(run.n_cells.values))
    for number in run.iteration.values:
        data = read_iteration(tmp_path / "run.nc", number)
        assert data.sizes["vertex"] == run.n_vertices[number]
        assert data.alpha_h.max() == run.alpha_h_max[number]
        assert np.linalg.norm(data.eta_h) == pytest.approx(float(run.eta_h[number]), rel=1e-6)
    for name in ("x", "cells", "u", "z_nodes", "cell_nodes", "alpha_h"):
        np.testing.assert_array_equal(data[name], run["final"][name])
    with pytest.raises(InputError, match="has iterations 0 to"):
        read_iteration(run, 99)


@pytest.mark.parametrize(
    ("domain", "degree", "volume"),
    [("interval", 3, 1), ("lshape", 2, 0.75), ("cube", 1, 1), ("cube", 3, 1), (HEXAHEDRA, 2, 1)],
)
def test_vtk_reads_the_export_back(domain, degree, volume, tmp_path):
    run = solve_short(case(domain, 2, "sine", degree=degree, refine="uniform", max_iterations=1))
    steps = ElementTree.parse(write_series(Run(run), tmp_path / "run.pvd")).findall(".//DataSet")
    assert [step.get("timestep") for step in steps] == ["0", "1"]
    reader = vtkXMLUnstructuredGridReader(file_name=str(tmp_path / steps[-1].get("file")))
    grid, final, suffix = reader(), run["final"], "_nodes" if degree > 1 else ""
    for name in ("u", "f"):
        np.testing.assert_array_equal(
            vtk_to_numpy(grid.point_data.GetArray(name)), final[name + suffix]
        )
    assert vtk_to_numpy(grid.cell_data.GetArray("alpha_h")).max() == run.alpha_h_max[-1]
    integrals = vtkIntegrateAttributes()(grid).cell_data
    measure = integrals.GetArray(["Length", "Area", "Volume"][final.sizes["dim"] - 1])
    assert measure.GetValue(0) == pytest.approx(volume)


@pytest.mark.parametrize(
    "mesh", [l_shape("triangle", 4), l_shape("quadrilateral", 4), unit_box("tetrahedron", 3)]
)
def test_pictures_sample_the_right_values(mesh):
    x, y = np.linspace(0.01, 0.99, 14), np.linspace(0.02, 0.97, 10)
    image = Probe(mesh, [x, y, np.array([0.4])][: mesh.dim]).by_vertex(mesh.x[:, :2] @ [1, 10])
    outside = (x > 0.5) & (y[:, None] > 0.5) & (mesh.dim == 2)
    np.testing.assert_allclose(image, np.where(outside, np.nan, x + 10 * y[:, None]))


@pytest.mark.parametrize(
    "settings",
    [
        case(target={"expression": "0"}),
        case(cells=1, max_iterations=0),
        case("square", 4, max_iterations=2),
    ],
)
def test_odd_runs_are_drawn_and_never_pass_for_converged(settings, tmp_path):
    run = Run(solve_short(settings))
    with drawing([tmp_path / "run.png"]) as figure:
        overview(figure, run, None)
    assert ("NOT CONVERGED" in figure.get_suptitle()) != run.converged


@pytest.mark.parametrize("kind", ["rates", "heatmap", "tradeoff", "sweep"])
def test_sweep_figures_show_every_run(kind, tmp_path):
    runs = [
        Run(solve(case(alpha=alpha, theta=theta))) for alpha in (1e-2, 1e-4) for theta in (0.3, 0.6)
    ]
    with drawing([tmp_path / "figure.svg"]) as figure:
        draw(figure, Figure(kind=kind, experiments=["a"]), {"a": runs})
    ax = figure.axes[0]
    if kind == "heatmap":
        assert sorted(ax.images[0].get_array().ravel()) == sorted(run.n_solves for run in runs)
    else:
        assert sum(len(line.get_xdata()) for line in ax.lines) >= len(runs)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_sweep_of_zero_targets_is_drawn(tmp_path):
    runs = [Run(solve(case(target={"expression": "0"}, alpha=alpha))) for alpha in (1, 1e-2)]
    with drawing([tmp_path / "figure.png"]) as figure:
        draw(figure, Figure(kind="sweep", experiments=["a"]), {"a": runs})
    assert figure.axes[0].get_yscale() == "linear"


@pytest.mark.parametrize(
    ("name", "adapt"),
    [
        ("lshape", {"rtol_h": 0.1}),
        ("ball", {"rtol_h": 2}),
        *((name, {"rtol_cost": 0.1}) for name in ("dose", "part", "channel")),
    ],
)
def test_the_examples_at_a_small_size(name, adapt, tmp_path):
    example = read_yaml(ROOT / "config" / "examples" / f"{name}.yaml").data
    run = solve(merge(example, {"adapt": adapt}), tmp_path / "run.nc")
    assert f"J = {float(run.cost):.7e}" in adareg("info", tmp_path / "run.nc").stdout
    adareg("plot", tmp_path / "run.nc")
    assert len(np.unique(Image.open(tmp_path / "run.png"))) > 200
    if name == "ball":
        adareg("video", tmp_path / "run.nc")
        assert (
            imageio_ffmpeg.count_frames_and_secs(tmp_path / "run.mp4")[0] == run.sizes["iteration"]
        )


def test_settings_plots_and_reports_never_import_dolfinx():
    modules = [
        "cli",
        "workflow.proof",
        "plots.catalogue",
        "report.claims",
        "storage.paraview",
    ]
    script = "".join(f"import adareg.{name}\n" for name in modules)
    command(sys.executable, "-c", script + "import sys; assert 'dolfinx' not in sys.modules")


@pytest.mark.parametrize("kept", ["everything", "the root", "all but final"])
def test_a_run_that_xarray_saved_again_gives_a_result_or_a_message(kept, tmp_path):
    run, path = solve(case("square", 4, degree=2, rtol_h=0.5)), tmp_path / "again.nc"
    parts = {
        "everything": run,
        "the root": run.to_dataset(),
        "all but final": run.drop_nodes("final"),
    }
    parts[kept].to_netcdf(path)
    needs = {
        "info": "",
        "plot": "final",
        "export": "final",
        "spectrum": "meshes",
        "video": "final",
    }
    for name, group in needs.items():
        lacks = group and kept != "everything" and (kept == "the root" or group == "final")
        said = adareg(name, path, expect=2 if lacks else 0).stderr
        assert ("lacks the group" in said) == bool(lacks)
    adareg("table", "--experiment", "a", path, "-o", tmp_path / "a.csv")
