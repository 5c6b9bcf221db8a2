"""Materials, flow, boundary conditions, regions and tags."""

from mpi4py import MPI
import dolfinx
from helpers import ROOT, adareg, case, on_two_ranks, solve, solve_short, spectrum_of, write_yaml
from manufactured import EQUATION, manufactured
import meshio
import numpy as np
import pytest
import xarray as xr

from adareg import InputError, read_iteration
from adareg.case.job import prepare
from adareg.run.start import starting_problem
from adareg.storage.run import Run
from adareg.workflow.plan import Plan
from pipeline_src.geometry.cells import facet_corners, is_simplex
from pipeline_src.geometry.shapes import unit_box

ON_THIS_MESH = {"strategy": "fixed", "refine": "none"}
EVERYTHING = EQUATION | {"boundary control"}


@pytest.mark.parametrize(
    ("cell_type", "degree", "terms"),
    [
        *(("triangle", 1, {term}) for term in sorted(EVERYTHING)),
        *(("interval", degree, EQUATION) for degree in (1, 2, 3)),
        ("interval", 2, EVERYTHING),
        ("triangle", 2, EVERYTHING),
        ("triangle", 3, EQUATION),
        ("quadrilateral", 2, EQUATION),
        ("tetrahedron", 1, EVERYTHING),
        ("hexahedron", 1, EQUATION),
    ],
    ids=lambda value: "+".join(sorted(value)) if isinstance(value, set) else None,
)
@pytest.mark.usefixtures("light_survey")
def test_manufactured_solutions_converge_at_order_k(cell_type, degree, terms):
    # The first refinement of simplices changes their pattern, so only the next two are compared.
    skipped = cell_type in ("triangle", "tetrahedron")
    cells = {"tetrahedron": 6, "hexahedron": 5}.get(cell_type, 16 if degree == 1 else 6)
    made = manufactured(cell_type, terms, cells // (1 + skipped))
    adapt = {"refine": "uniform", "levels": 2 + skipped, "rtol_cost": 1e-4}
    run = solve(made.case | {"degree": degree, "adapt": adapt})
    errors = []
    for data in (read_iteration(run, -2), read_iteration(run, -1)):
        x = data.get("nodes", data.x).values.T
        errors.append([np.std(data.get(f"{n}_nodes", data[n]) - getattr(made, n)(x)) for n in "uz"])
    # Order k in the energy is k + 1 in the values, and 2k in J, but 4 at most with given values.
    assert (np.log2(np.divide(*errors)) > degree + 0.6).all()
    assert np.log2(run.eta_h[-2] / run.eta_h[-1]) > min(degree, 2) - 0.2
    assert (np.abs(run.J - made.cost) < 3 * run.eta_h**2).all()


@pytest.mark.parametrize("cell_type", ["interval", "triangle"])
def test_all_of_it_with_bounds_and_sparsity(cell_type):
    made = manufactured(cell_type, EVERYTHING | {"bounds", "sparsity"})
    run = solve(made.case)
    assert abs(run.cost - made.cost) < 3 * run.cost_error < 3e-3 * run.cost
    assert run["final"].f.max() == 0.5


ADVECTION = case("square", 32, {"expression": "1"}, 1e-5) | {
    "equation": {"diffusion": 0.1, "velocity": [-1, -2], "reaction": 1, "source": 1}
}
WALL = {"boundary": [{"where": "x < 1", "flux": 0}], "control": {"boundary": "x < 1e-9"}}


@pytest.mark.parametrize(
    ("extra", "published"),
    [
        # F. Ballarin's multiphenicsx, optimal control tutorial 2a.
        ({}, 0.02899012),
        # Its tutorial 3a prints 0.21176, with an adjoint that omits the term (b·n) z on the wall.
        (WALL | {"degree": 2}, 0.2104069),
    ],
)
def test_published_values_on_a_fixed_mesh(extra, published):
    run = solve(ADVECTION | extra | {"adapt": ON_THIS_MESH})
    assert float(run.cost) == pytest.approx(published, rel=1e-6)


DOPELIB = case(
    "square", 16, {"expression": "(5*pi^2*sin(pi*x) + sin(4*pi*x)) * sin(2*pi*y)"}, 1e-3
) | {
    "equation": {"source": "(20*pi^2*sin(4*pi*x) - 1000*sin(pi*x)) * sin(2*pi*y)"},
    "control": {"lower": -500, "upper": 500},
}
CHANNEL = case(
    {"shape": "box", "size": [2.5, 1], "cells": [25, 10]},
    None,
    {"expression": "0.6 + 1.2*(x > 1)"},
    1e-2,
) | {
    "equation": {"diffusion": "1/15", "velocity": ["y*(1 - y)", 0]},
    "boundary": [{"where": "x == 2.5", "flux": 0}, {"where": "1", "value": "1 + (x >= 1)"}],
    "observe": "abs(y - 0.5) < 0.2 and (0.2 < x < 0.8 or x > 1.2)",
}


# DOpElib's stationary example 6, and multiphenicsx's tutorial 2b. Each has a mesh of its own.
@pytest.mark.parametrize(
    ("settings", "published", "within"), [(DOPELIB, 447.850, 1e-3), (CHANNEL, 0.001775, 1e-2)]
)
def test_published_values_on_other_meshes(settings, published, within):
    assert float(solve(settings).cost) == pytest.approx(published, rel=within)


@pytest.mark.parametrize(
    "control", [{"where": "x + y < 1.1", "weight": "1 + y"}, {"boundary": "y == 0"}]
)
def test_the_adjoint_is_the_derivative_of_the_cost(control):
    settings = case("lshape", 6, {"expression": "x > 0.3"}, 1e-3) | {
        "equation": {
            "diffusion": "1 + 9*(y > 0.4)",
            "velocity": ["3*x", "1 + y"],
            "reaction": "x",
            "source": "y",
        },
        "boundary": [
            {"where": "x == 0", "value": "y"},
            {"where": "y < 0.7", "flux": "x", "transfer": "1 + x"},
        ],
        "observe": "x < 0.45 + y",
        "control": control,
        "adapt": ON_THIS_MESH,
    }
    problem, random = starting_problem(prepare(settings)), np.random.default_rng(0)
    V, system, controls = problem.V, problem.system, problem.system.controls
    lift = problem.conditions.interpolated(V, V.function())

    def state(f):
        return V.plus(lift, system.response(system.state_residual(lift, f)))

    f, change = controls.inside * random.normal(size=(2, *controls.dx.weights.shape))
    matrices = system.matrices
    load = system.adjoint_residual(state(f), V.function())
    [z], _ = matrices.solver.solve(matrices.transpose, [load])
    above, below = (system.cost(state(f + t * change), f + t * change, 1e-3) for t in (1, -1))
    derivative = controls.dx.integral((1e-3 * controls.a * f - controls.dx.values(V, z)) * change)
    assert derivative == pytest.approx((above - below) / 2, rel=1e-7)


def test_a_jump_of_the_diffusion_inside_a_cell_shows_in_the_error():
    target = {"expression": "where(x < 1/3, sin(3*pi*x), -sin(3*pi*(1 - x)/2)/2)"}
    run = solve(case(cells=8, target=target) | {"equation": {"diffusion": "where(x < 1/3, 1, 4)"}})
    damping = 1e-4 * (9 * np.pi**2) ** 2  # d is an eigenfunction
    assert abs(run.cost - damping / (8 * (1 + damping))) < 3 * run.cost_error


def test_a_small_region_on_a_coarse_mesh_shows_in_the_error():
    # So large an α leaves u = 0, and J is half the region's area.
    run = solve(
        case("square", 4, {"expression": "1"}, 1e6)
        | {"observe": "hypot(x - 0.37, y - 0.41) < 0.02"}
    )
    assert abs(run.cost - np.pi * 0.02**2 / 2) < 3 * run.cost_error


def test_the_target_does_not_matter_where_it_is_not_observed():
    settings = case("square", 8) | {"observe": "x < 0.37", "equation": {"source": 5}}
    plain, wild = (
        solve(settings | {"target": d, "adapt": ON_THIS_MESH})
        for d in ("0 * x", "100 * (x >= 0.37)")
    )
    assert float(wild.cost) == pytest.approx(float(plain.cost), rel=1e-3)  # w is sampled anew


def by_formula(cell_type):
    refine = "adaptive" if is_simplex(cell_type) else "uniform"
    shape = {
        "shape": "cube" if cell_type == "tetrahedron" else "square",
        "cells": 4,
        "cell_type": cell_type,
    }
    return case(
        shape, None, {"expression": "y"}, refine=refine, max_iterations=2, strategy="fixed"
    ) | {
        "equation": {"diffusion": "where(x < 0.5, 10, 1)"},
        "boundary": [
            {"where": "y == 0", "value": 1},
            {"where": "x == 1", "flux": 2, "transfer": 3},
        ],
        "control": {"where": "x > 0.5", "upper": 5},
    }


def tagged(cell_type, name, folder):
    box = unit_box(cell_type, 4)
    facets = np.unique(
        np.sort(box.cells[:, facet_corners(cell_type)].reshape(-1, box.dim), axis=1), axis=0
    )
    middle = box.x[facets].mean(axis=1)
    on_wall = 7 * (middle[:, 1] == 0) + 8 * (middle[:, 0] == 1)
    tags = [on_wall[on_wall > 0], 1 + (box.x[box.cells].mean(axis=1)[:, 0] > 0.5)]
    kinds = {
        "triangle": ["line", "triangle"],
        "quadrilateral": ["line", "quad"],
        "tetrahedron": ["triangle", "tetra"],
    }
    cells = box.cells[:, [0, 1, 3, 2]] if cell_type == "quadrilateral" else box.cells
    mesh = meshio.Mesh(
        np.pad(box.x, [(0, 0), (0, 3 - box.dim)]),
        list(zip(kinds[cell_type], [facets[on_wall > 0], cells], strict=True)),
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": [0 * t + 1 for t in tags]},
        field_data={"Hard steel": np.array([1, box.dim])} if name == "m.msh" else {},
    )
    mesh.write(folder / name, "gmsh22" if name == "m.msh" else None)
    return {"file": str(folder / name)}


def by_tag(cell_type, domain, steel=1):
    return by_formula(cell_type) | {
        "domain": domain,
        "equation": {"diffusion": {"tags": {steel: 10, 2: 1}}},
        "boundary": [
            {"where": {"tag": 7}, "value": {"tags": {7: 1}}},
            {"where": {"tag": [8]}, "flux": 2, "transfer": 3},
        ],
        "control": {"where": {"tag": "2"}, "upper": {"tags": {2: 5}}},
    }


@pytest.mark.parametrize(
    ("cell_type", "name"),
    [("triangle", "m.msh"), ("quadrilateral", "m.vtu"), ("tetrahedron", "m.xdmf")],
)
def test_tags_follow_refinement(cell_type, name, tmp_path):
    settings = by_tag(
        cell_type, tagged(cell_type, name, tmp_path), "hard Steel" if name == "m.msh" else 1
    )
    first, second = solve_short(by_formula(cell_type)), solve_short(settings)
    np.testing.assert_allclose(first.J, second.J, rtol=1e-7)
    assert second.n_cells[-1] > second.n_cells[0]
    # Through the workflow's mesh file, and on two ranks.
    path = write_yaml(tmp_path / "c.yaml", settings)
    adareg("mesh", path)
    on_two_ranks("solve", path, "--mesh", tmp_path / "c.mesh.nc", expect=3)
    np.testing.assert_allclose(xr.open_dataset(tmp_path / "c.nc").J, second.J, rtol=1e-7)


def test_tags_and_fields_from_python():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 4, 4)
    sides = [
        dolfinx.mesh.locate_entities(mesh, 1, where)
        for where in (lambda x: x[1] < 1e-9, lambda x: x[0] > 0.99)
    ]
    facets, order = np.concatenate(sides), np.argsort(np.concatenate(sides))
    facet_tags = dolfinx.mesh.meshtags(mesh, 1, facets[order], np.int32([7] * 4 + [8] * 4)[order])
    right = dolfinx.mesh.compute_midpoints(mesh, 2, np.arange(32, dtype=np.int32))[:, 0] > 0.5
    cell_tags = dolfinx.mesh.meshtags(mesh, 2, np.arange(32), np.int32(1 + right))
    settings = by_tag("triangle", (mesh, cell_tags, facet_tags))
    settings["equation"]["velocity"] = lambda x: 0 * x[:2]
    np.testing.assert_allclose(
        solve_short(settings).J, solve_short(by_formula("triangle")).J, rtol=1e-7
    )


def test_a_field_from_a_file_has_the_targets_checks_and_fingerprint(tmp_path):
    settings = case(**ON_THIS_MESH) | {
        "equation": {"diffusion": {"file": str(path := tmp_path / "k.csv")}}
    }
    path.write_text("x,k\n0,1\n1,3")
    run = solve(settings)
    expected = solve(settings | {"equation": {"diffusion": "1 + 2*x"}})
    assert float(run.cost) == pytest.approx(float(expected.cost))
    path.write_text("x,k\n0,1\n1,4")
    assert solve(settings).attrs["identity"] != run.attrs["identity"]
    with pytest.raises(InputError, match="has changed since"):
        spectrum_of(Run(run), [0])
    path.write_text("x,k\n0,1\n0.2,4")
    with pytest.raises(InputError, match=r"equation\.diffusion\.file: the grid does not cover"):
        solve(settings)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (
            {"control": {"where": {"tag": "foam"}}},
            "no cell tag `foam`. Its cell tags are: Hard steel, 1, 2",
        ),
        ({"boundary": [{"where": {"tag": 1}, "flux": 0}]}, "Its facet tags are: 7, 8"),
        ({"equation": {"diffusion": {"tags": {1: 5}}}}, r"diffusion: has no value at \(0\.[5-9]"),
        ({"equation": {"diffusion": {"tags": {1: 5, "Hard steel": 6, 2: 1}}}}, "gives two values"),
        ({"equation": {"diffusion": "y - 0.01"}}, r"diffusion: is -.* at \(.*must be positive"),
        ({"equation": {"velocity": [1]}}, "must have 2 component"),
        ({"observe": "0 * x"}, "observe: matches nothing"),
        (
            {"boundary": [{"where": "x == 0.3", "value": 0}]},
            "boundary.0.where: matches no part of the boundary",
        ),
        ({"boundary": [{"where": "1", "value": 0, "flux": 1}]}, "either a `value`"),
        ({"boundary": [{"where": "1", "flux": 0}]}, "only fluxes.*Add a `value` or a `transfer`"),
        ({"control": {"boundary": "x == 0"}}, "4 of its 4 facets have a fixed value"),
    ],
)
def test_bad_data_is_refused_with_the_place(extra, message, tmp_path):
    with pytest.raises(InputError, match=message):
        solve(case(tagged("triangle", "m.msh", tmp_path), None) | extra)


def test_a_body_that_nothing_holds_is_refused(tmp_path):
    box = unit_box("triangle", 3)
    x, cells = np.vstack([box.x, box.x + 2]), np.vstack([box.cells, box.cells + 16])
    meshio.Mesh(np.pad(x, [(0, 0), (0, 1)]), [("triangle", cells)]).write(tmp_path / "m.vtu")
    with pytest.raises(InputError, match="no unique solution"):
        solve(
            case({"file": tmp_path / "m.vtu"}, None)
            | {"boundary": [{"where": "x > 1.5", "flux": 0}]}
        )


@pytest.mark.parametrize("where", ["x == 0.1 * 3", "x >= 0.3", "x > 0.3 - 1e-9", "not x < 0.1 * 3"])
def test_a_coordinate_within_rounding_equals_what_it_is_compared_with(where):
    domain = {"shape": "box", "size": [0.3, 0.7], "cells": [3, 7]}
    problem = starting_problem(
        prepare(case(domain, None) | {"boundary": [{"where": where, "flux": 0}]})
    )
    assert (~problem.conditions.is_fixed).sum() == 7


@pytest.mark.parametrize(
    "extra",
    [
        {"equation": {"diffusion": "where(hypot(x - 0.5, y - 0.5) < 0.3, 1e4, 1)"}},
        {"equation": {"diffusion": 1e-3, "velocity": [1, 0.5]}, "alpha": 1e-2},
        {
            "alpha": 1e-10,
            "observe": "hypot(x - 0.7, y - 0.7) < 0.1",
            "control": {"where": "x + y < 0.3"},
        },
        {"boundary": [{"where": "1", "transfer": 0.01}]},
    ],
)
@pytest.mark.parametrize("cells", [12, 48])
def test_hard_cases_need_no_fallback(extra, cells):
    adapt = {"strategy": "fixed", "refine": "uniform", "rtol_cost": 1e-12, "max_vertices": 3000}
    run = solve_short(case("square", cells, {"expression": "x"}, **adapt) | extra)
    assert (run.attrs["status"], run.solver[-1]) == ("max_vertices", "multigrid")


def test_the_spectrum_is_the_papers_for_the_papers_problem():
    paper, general = (
        Run(solve(case("square", 6, **ON_THIS_MESH) | extra)) for extra in ({}, {"observe": 1})
    )
    assert float(spectrum_of(general, [0]).condition[0]) == pytest.approx(
        float(spectrum_of(paper, [0]).condition[0]), rel=3e-3
    )


def test_sweeps_reach_into_fields_and_conditions(tmp_path):
    sweep = {"boundary.1.flux": [1, "x"], "control.upper": ["1e1"], "domain.cells": [2]}
    config = {"experiments": {"a": {"case": by_formula("triangle"), "sweep": sweep}}}
    runs = Plan.load([write_yaml(tmp_path / "a.yaml", config)]).runs
    assert list(runs) == ["a__flux-x__upper-10__cells-2", "a__flux-1__upper-10__cells-2"]
    assert [run.case.boundary[1].flux.expression for run in runs.values()] == ["x", "1.0"]


def test_check_shows_what_each_region_matched(tmp_path):
    printed = adareg(
        "check", ROOT / "config/examples/channel.yaml", "--plot", tmp_path / "a.png"
    ).stdout
    assert "control.boundary 18 facets length 2.25 observe 64 cells area 0.5" in " ".join(
        printed.split()
    )
    assert (tmp_path / "a.png").stat().st_size > 10_000
