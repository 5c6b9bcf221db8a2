"""Schemes against manufactured solutions and against the built-in problem."""

from pathlib import Path

from mpi4py import MPI
from dolfinx.mesh import create_unit_square, locate_entities, meshtags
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
import meshio
import numpy as np
import pytest
import schemes
from ufl import dot, exp, grad
import xarray as xr

from adareg import Scheme, read_iteration, summary
from adareg.settings.document import merge, read_yaml
from pipeline_src.fem import jit

PAPER = f"{ROOT}/benchmarks/paper_scheme.py:paper"
FREE = {"boundary": {"where": 1, "flux": 0}}
CELL_TYPES = {"quadrilateral": "square", "hexahedron": "cube"}


def of(name, shape="square", cells=4, degree=1, **adapt):
    domain = {"shape": CELL_TYPES.get(shape, shape), "cells": cells}
    domain |= {"cell_type": shape} if shape in CELL_TYPES else {}
    adapt["options"] = {"level": 1e-9} | adapt.get("options", {})
    scheme = f"{schemes.__file__}:{name}"
    return {"scheme": scheme, "domain": domain, "alpha": 1e-2, "degree": degree, "adapt": adapt}


@pytest.mark.parametrize(
    ("name", "shape", "cells", "degree", "order"),
    [
        ("semilinear", "interval", 8, 3, 3),
        ("semilinear", "square", 12, 1, 1),
        ("semilinear", "cube", 3, 1, 1),
        ("lagrangian", "square", 12, 1, 1),
        ("insulated", "quadrilateral", 4, 2, 2),
        ("inflow", "interval", 8, 1, 1),
        ("inflow", "square", 4, 2, 2),
        ("elastic", "square", 3, 2, 2),
        ("taylor_hood", "square", 4, 2, 2),
        ("mini", "square", 6, 3, 1),
    ],
)
def test_the_error_falls_at_the_order_of_the_elements(name, shape, cells, degree, order):
    settings = of(name, shape, cells, degree, refine="uniform", levels=3)
    run = solve(settings | (FREE if name == "insulated" else {}))
    assert np.log2(run.error[-2] / run.error[-1]) == pytest.approx(order, abs=0.15)
    assert not run.attrs["warnings"]
    if cells == 12:  # the last solution is a good start, and the pair gets multigrid
        assert run.linear_solves[-1] < run.linear_solves[0]
        assert run.solver[-1] == "multigrid"
    if name in ("insulated", "elastic"):
        assert set(run.linear_solves.values) == {1}


def test_the_papers_scheme_is_the_built_in_problem():
    settings = case("square", 8, {"expression": "x"}, 1e-4, 2, strategy="paper", rtol_h=0.01)
    own, built_in = solve(settings | {"scheme": PAPER}), solve(settings)
    assert own.n_cells.equals(built_in.n_cells)
    for name in ("eta_h", "eta_alpha", "norm", "final/u", "final/z"):
        np.testing.assert_allclose(own[name], built_in[name], rtol=1e-5, atol=1e-9)
    assert "It has no stated error" in summary(own)


def test_a_new_mesh_alpha_or_option_compiles_nothing(monkeypatch):
    solve(of("taylor_hood", degree=2, refine="none"))
    monkeypatch.setattr(jit, "_find_compiler", lambda: pytest.fail("a form was compiled"))
    settings = of("taylor_hood", cells=3, degree=2, tol_h=0.03, options={"level": 1e-8, "a": 1})
    assert solve(settings | {"alpha": 0.02}).n_cells[-1] > 18


def plain(p, **parts):
    u, z, phi, psi = p.unknowns()
    f = z / p.alpha_h
    residual = dot(grad(u), grad(phi)) - f * phi + dot(grad(z), grad(psi)) + (u - 1) * psi
    return Scheme(**{"residual": residual * p.dx, "control": f, "cost": u * p.dx} | parts)


def test_measures_take_tags_through_refinement():
    mesh = create_unit_square(MPI.COMM_WORLD, 4, 4)

    def tags(dim, **where):
        found = [locate_entities(mesh, dim, test) for test in where.values()]
        order = np.argsort(entities := np.concatenate(found))
        values = np.repeat([int(name[1:]) for name in where], list(map(len, found)))
        return meshtags(mesh, dim, entities[order], values[order].astype(np.int32))

    cell_tags = tags(2, _7=lambda x: x[0] < 0.26, _0=lambda x: x[0] > 0.74)
    facet_tags = tags(1, _3=lambda x: x[1] > 0.99, _4=lambda x: np.isclose(x[0], 0.5))

    def tagged(p):
        x, y = p.x
        cost = y * p.dx + 10 * x * p.dx(7) + 100 * p.ds(degree=1)("3") + 1000 * y * p.dS(4)
        return plain(p, cost=cost + 1e4 * p.dx((0, 7)))

    settings = {"domain": (mesh, cell_tags, facet_tags), "scheme": tagged, "alpha": 1}
    run = solve(settings | {"adapt": {"refine": "uniform", "levels": 3}})
    np.testing.assert_allclose(run.J, 0.5 + 10 / 32 + 100 + 500 + 5000)


def test_a_value_in_the_case_holds_and_a_missing_estimator_settles_the_defaults():
    walls = [{"where": "x == 0", "value": "2 + y"}, {"where": 1, "flux": 0}]
    run = solve(case("square", 4) | {"scheme": plain, "boundary": walls})
    final = run["final"]
    on_wall = final.x.values[:, 0] == 0
    np.testing.assert_allclose(final.u[on_wall], 2 + final.x[on_wall, 1])
    assert (final.z[on_wall] == 0).all() and (final.z[~on_wall] != 0).all()
    assert list(run.alpha_h_max) == [1e-4]
    assert '"refine": "none"' in run.attrs["case"]


def test_a_system_without_a_solution_keeps_its_iterations():
    def bratu(p):
        """−Δu = λeᵘ has a solution only up to λ = 3.51, and here λ = 1/α_h."""
        u, z, phi, psi = p.unknowns()
        residual = dot(grad(u), grad(phi)) - exp(u) / p.alpha_h * phi + z * psi
        return Scheme(residual=residual * p.dx, control=u, cost=u * p.dx, eta_alpha=1 * p.dx)

    run = solve_short(case(strategy="uniform", refine="none") | {"scheme": bratu})
    assert run.attrs["status"] == "newton_failed"
    assert list(run.alpha_h_max.round(2)) == [1, 0.5]
    assert run["final"].f.max() == run["final"].u.max() == pytest.approx(0.329, abs=2e-3)


@pytest.mark.parametrize("shape", ["interval", "square"])
def test_a_singular_system_is_called_that(shape):
    def floating(p):
        u, z, phi, psi = p.unknowns()
        residual = dot(grad(u), grad(phi)) - phi + dot(grad(z), grad(psi)) + u * psi
        return Scheme(residual=residual * p.dx, control=z, cost=u * p.dx)

    for settings in (
        case(shape, 7) | {"scheme": floating} | FREE,
        of("taylor_hood", degree=2, options={"level": 0}),
    ):
        run = solve_short(settings)
        assert run.attrs["status"] == "linear_solve_failed"
        assert "is singular" in run.attrs["reason"]


def test_petsc_options_reach_a_system():
    settings = of("elastic", degree=2, refine="none", strategy="fixed")
    options = {"pc_type": "fieldsplit", "fieldsplit_0_pc_type": "lu", "fieldsplit_1_pc_type": "lu"}
    run = solve(settings | {"solver": {"petsc_options": options, "fallback": False}})
    assert list(run.solver) == ["custom"]
    assert_same_run(run, solve(settings), 1e-7)


def test_every_field_is_stored_and_exported_without_the_code(tmp_path):
    source = tmp_path / "own.py"
    source.write_text(
        f"open({str(tmp_path / 'ran')!r}, 'w')\n" + Path(schemes.__file__).read_text()
    )
    settings = of("taylor_hood", cells=8, degree=2, refine="uniform", levels=2)
    path = write_yaml(tmp_path / "c.yaml", settings | {"scheme": "own.py:taylor_hood"})
    adareg("solve", path)
    (tmp_path / "ran").unlink()
    for name in ("info", "plot", "export", "video"):
        adareg(name, tmp_path / "c.nc")
    assert (
        "name the run's case with --case" in adareg("spectrum", tmp_path / "c.nc", expect=2).stderr
    )
    assert not (tmp_path / "ran").exists()

    final = xr.load_datatree(tmp_path / "c.nc")["final"]
    x, y = np.pi * final.nodes.values.T
    U = np.pi * np.column_stack([np.sin(x) ** 2 * np.sin(2 * y), -np.sin(2 * x) * np.sin(y) ** 2])
    np.testing.assert_allclose(final.u_1_nodes, U, atol=0.01)
    np.testing.assert_allclose(final.f_1_nodes, U, atol=0.02)
    np.testing.assert_allclose(final.u_nodes, np.linalg.norm(final.u_1_nodes, axis=1))
    assert np.abs(final.u_2[:, 0] - (final.x[:, 0] - 0.5)).mean() < 0.02
    assert read_iteration(tmp_path / "c.nc", 0).z_2.shape == (81, 1)
    exported = meshio.read(tmp_path / "c_vtu/iteration_0001.vtu").point_data
    np.testing.assert_allclose(exported["u_1"][:, :2], final.u_1_nodes)
    assert exported["u_1"].shape[1] == 3
    assert {"u_2", "z_1", "z_2", "f_1"} < exported.keys()

    adareg("spectrum", tmp_path / "c.nc", "--case", path, "--iterations", "final")
    source.write_text(source.read_text() + "\n#")
    assert (
        "scheme has changed"
        in adareg("spectrum", tmp_path / "c.nc", "--case", path, expect=2).stderr
    )


def test_the_spectrum_is_that_of_the_schemes_jacobian(tmp_path):
    """On a uniform interval, sines make each block diagonal."""
    (tmp_path / "own.py").write_text(
        Path(PAPER.rpartition(":")[0]).read_text().replace("- z * phi", "- 4 * z * phi")
    )
    settings = case(cells=8, strategy="fixed", refine="none") | {"scheme": "own.py:paper"}
    adareg("solve", path := write_yaml(tmp_path / "c.yaml", settings))
    adareg("spectrum", tmp_path / "c.nc", "--case", path)
    c = np.cos(np.pi * np.arange(1, 8) / 8)
    K, M = 16 * (1 - c), (2 + c) / 24
    moduli = np.abs(np.linalg.eigvals(np.array([[1e-4 * K, -4 * M], [M, K]]).transpose(2, 0, 1)))
    found = xr.load_dataset(tmp_path / "c.spectrum.nc")
    np.testing.assert_allclose(
        [found.lambda_min[0], found.lambda_max[0]], [moduli.min(), moduli.max()], 2e-3
    )


@pytest.mark.parametrize(
    ("name", "degree", "tol_h"),
    [("taylor_hood", 2, 0.02), ("inflow", 1, 4e-3), ("semilinear", 1, 0.01)],
)
def test_killed_on_two_ranks_and_resumed_on_one(name, degree, tol_h, tmp_path):
    settings = of(
        name,
        cells=5,
        degree=degree,
        tol_h=tol_h,
        theta=0.437,
        strategy="paper",
        rho=0.1,
        tol_alpha=0.01,
        coarsen=True,
    )
    arguments = [*ADAREG, "solve", write_yaml(tmp_path / "c.yaml", settings)]
    alone = solve(settings)
    kill_when([*MPIEXEC, *arguments], (tmp_path / "c.nc.partial/iteration-000005.nc").exists)
    assert "Resuming from" in command(*arguments).stderr
    resumed = xr.load_datatree(tmp_path / "c.nc")
    assert alone.coarsening.sum() == 1
    assert list(resumed.n_cells) == list(alone.n_cells)
    np.testing.assert_allclose(resumed.error, alone.error, rtol=1e-2)
    np.testing.assert_allclose(resumed.J, alone.J, rtol=1e-4)


@pytest.mark.parametrize("name", ["semilinear", "stokes", "transport"])
def test_the_examples_adapt_both_alpha_h_and_the_mesh(name):
    example = read_yaml(ROOT / "config" / "examples" / f"{name}.yaml").data
    run = solve(merge(example, {"adapt": {"tol_h": 2 * float(example["adapt"]["tol_h"])}}))
    assert run.n_cells[-1] > 2 * run.n_cells[0]
    assert run.alpha_h_min[-1] < 2 * run.alpha < run.alpha_h_max[-1]


@pytest.mark.parametrize(
    ("form", "orders"),
    [
        ("paper_to_its_limit", (1, 2)),
        ("paper_to_the_optimum", (0, 0)),
        ("cost_to_the_optimum", (2, 2)),
    ],
)
def test_the_orders_with_a_varying_alpha(form, orders):
    for degree, order in enumerate(orders):
        settings = of(
            "", cells=32, degree=2, refine="uniform", levels=2, options={"degree": degree}
        )
        scheme = f"{ROOT}/config/examples/varying_alpha.py:{form}"
        run = solve(settings | {"scheme": scheme, "alpha": 1e-3})
        assert np.log2(run.error[0] / run.error[1]) == pytest.approx(order, abs=0.25)
