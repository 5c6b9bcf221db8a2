"""Inherited variables, the order of imports, a purged cache, and too little memory."""

import math
import resource
import sys

from mpi4py import MPI
from helpers import adareg, case, command, write_yaml
import numpy as np
import pytest
import xarray as xr

from pipeline_src.fem import DistributedMesh, Space
from pipeline_src.geometry.cells import DIMENSIONS
from pipeline_src.geometry.shapes import unit_box
from pipeline_src.run import startup
from pipeline_src.run.size import Size

CUBE = case("cube", 40, "sine", degree=3)


def capped(gigabytes):
    return lambda: resource.setrlimit(resource.RLIMIT_AS, (int(gigabytes * 1e9),) * 2)


@pytest.mark.parametrize(
    "inherited",
    [
        {"PMIX_RANK": "0", "PMIX_NAMESPACE": "slurm.pmix.1.0", "PMIX_SERVER_URI4": "gone"},
        {"PMI_FD": "57", "PMI_RANK": "0", "PMI_SIZE": "1"},
        {"PMI_FD": "1", "PMI_RANK": "1", "PMI_SIZE": "2"},
    ],
)
def test_a_serial_solve_ignores_a_launcher_that_is_not_its_own(inherited, tmp_path):
    assert (
        "Converged"
        in adareg("solve", write_yaml(tmp_path / "c.yaml", case()), env=inherited).stdout
    )


@pytest.mark.parametrize("package", ["adareg", "pipeline_src"])
def test_dolfinx_can_be_imported_straight_after_the_package(package):
    script = f"import sys, {package}; assert 'mpi4py' not in sys.modules; import dolfinx"
    command(sys.executable, "-c", script, env={"PMIX_RANK": "0"})


def test_a_partly_purged_form_cache_is_rebuilt(tmp_path):
    path, cache = write_yaml(tmp_path / "c.yaml", case()), {"XDG_CACHE_HOME": str(tmp_path)}
    first = adareg("solve", path, env=cache).stdout
    folders = sorted((tmp_path / "adareg" / "forms").iterdir())
    for folder, pattern in zip(folders, ["*.so", "*.cached", "*.c", "contents"], strict=False):
        next(folder.glob(pattern)).unlink()
    next(folders[4].glob("*.so")).write_bytes(b"")
    assert adareg("solve", path, env=cache).stdout == first
    assert sorted((tmp_path / "adareg" / "forms").iterdir()) == folders


def test_what_cannot_fit_is_refused_before_any_work(tmp_path):
    path = write_yaml(tmp_path / "c.yaml", case("cube", 120, "sine", degree=3))
    assert "adapt.max_unknowns" in adareg("check", path, expect=2).stderr
    result = adareg("solve", write_yaml(path, CUBE), expect=2, preexec_fn=capped(3))
    assert "GB at most" in result.stderr
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("foreseen", [True, False])
def test_running_out_of_memory_keeps_the_iterations(foreseen, tmp_path):
    settings = case("cube", 6, "sine", strategy="fixed", refine="uniform", rtol_h=1e-6)
    blind = (
        "" if foreseen else "import pipeline_src.run.limits as l; l._free_bytes = lambda n: 1e99"
    )
    script = f"import adareg.cli, mpi4py.MPI\n{blind}\nadareg.cli.main()"
    path = write_yaml(tmp_path / "c.yaml", settings)
    result = command(sys.executable, "-c", script, "solve", path, expect=3, preexec_fn=capped(1.35))
    assert "NOT CONVERGED (out_of_memory)" in result.stderr
    assert ("GB at most" in result.stderr) == foreseen
    assert "Traceback" not in result.stderr
    assert xr.open_dataset(tmp_path / "c.nc").sizes["iteration"] >= 3
    assert (tmp_path / "c.nc.partial" / "iteration-000002.nc").exists()


def test_a_warning_is_stored_and_shown(tmp_path):
    (tmp_path / "d.csv").write_text("x,d\n0,1\n1000,2\n")
    adareg("solve", write_yaml(tmp_path / "c.yaml", case(target={"file": "d.csv"})))
    assert "same units" in xr.open_dataset(tmp_path / "c.nc").attrs["warnings"]
    assert "WARNING" in adareg("info", tmp_path / "c.nc").stdout


def test_a_solve_starts_again_to_get_its_malloc_settings(tmp_path):
    script = "import os, adareg.cli; print(os.environ.get('GLIBC_TUNABLES'), flush=True);"
    path = write_yaml(tmp_path / "case.yaml", case())
    python = ["env", "-u", "GLIBC_TUNABLES", sys.executable, "-c"]
    lines = command(*python, script + "adareg.cli.main()", "solve", path).stdout.splitlines()
    assert lines[0] == "None"
    assert lines[1].startswith("glibc.malloc")
    assert lines[2].startswith("Converged")


@pytest.mark.parametrize(
    ("library", "plugin", "keeps_variables"),
    [
        ("Open MPI v5.0.10, package: Open MPI", "pmix", True),
        ("MPICH Version: 5.0.1\nMPICH configure: --prefix=/pmix --with-pm=hydra", "pmi2", False),
        ("MPICH Version: 4.3.0\nMPICH configure: --with-pmix=no", "pmi2", False),
        ("MPICH Version: 4.3.0\nMPICH configure: --with-pmi=pmix", "pmix", True),
        ("Intel(R) MPI Library 2021.14 for Linux* OS", "pmi2", True),
    ],
)
def test_the_library_decides_how_slurm_starts_it(library, plugin, keeps_variables, monkeypatch):
    monkeypatch.setattr(startup, "_mpi_library", lambda: library)
    monkeypatch.setenv("PMIX_SERVER_URI4", "somewhere")
    assert f"`srun --mpi={plugin}`" in startup.unjoined_message(2)
    assert startup._can_use_pmix() == keeps_variables


def test_a_missing_compiler_is_named(tmp_path):
    path = write_yaml(tmp_path / "c.yaml", case())
    without = {"CC": "no-such-cc -O2", "XDG_CACHE_HOME": str(tmp_path)}
    assert "no-such-cc: was not found" in adareg("solve", path, env=without, expect=2).stderr


def test_too_many_actuators_for_the_memory_are_refused_before_any_work(tmp_path):
    actuators = {f"h{n}": {"profile": f"x < {n + 1}/500"} for n in range(500)}
    settings = case("square", 400) | {"control": {"actuators": actuators}}
    path = write_yaml(tmp_path / "c.yaml", settings)
    assert "and 500 actuators" in adareg("solve", path, expect=2, preexec_fn=capped(3)).stderr


INCLUSION = "1 + (hypot(x - 0.5, y - 0.5) < 0.002)"
"""It is where ∇u vanishes, so it leaves J as it is."""


@pytest.mark.parametrize(("kappa", "has_room"), [(1, True), (INCLUSION, False)])
def test_the_estimate_makes_do_with_the_memory_that_there_is(kappa, has_room, tmp_path):
    """With a jump inside any cell, the global correction needs its matrix."""
    settings = case("square", 250, "sine", strategy="fixed", refine="none")
    settings["equation"] = {"reaction": 1, "diffusion": kappa}
    adareg("solve", write_yaml(tmp_path / "c.yaml", settings), preexec_fn=capped(1.6))
    run = xr.open_dataset(tmp_path / "c.nc")
    assert run.richer_step.isnull().all() != has_room
    assert ("no memory" in run.attrs["warnings"]) != has_room
    # d is an eigenfunction of the operator, with ‖d‖² = ¼.
    c = 1e-4 * (2 * np.pi**2 + 1) ** 2
    assert 1 < run.cost_error / abs(run.cost - c / (1 + c) / 8) < 5


@pytest.mark.parametrize("cell_type", ["interval", "triangle", "quadrilateral", "tetrahedron"])
@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_the_size_of_a_matrix_is_foreseen_at_every_degree(cell_type, degree):
    """The entries are a polynomial in the cells along a side, whose leading term is the size."""
    dim = DIMENSIONS[cell_type]
    entries = []
    for n in range(1, dim + 2):
        mesh = DistributedMesh.of(unit_box(cell_type, n), MPI.COMM_SELF)
        dofs = Space(mesh, degree, mesh.boundary.numbers).cell_dofs
        entries.append(len(np.unique(dofs[:, :, None] * dofs.size + dofs[:, None, :])))
    leading = np.diff(entries, dim).item() / math.factorial(dim)
    assert Size(cell_type, degree, len(unit_box(cell_type, 1).cells)).entries == leading
