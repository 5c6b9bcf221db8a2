from types import SimpleNamespace

from mpi4py import MPI
import dolfinx
from helpers import case, solve_short
import numpy as np
import pytest
from refinement_check import CELL_TYPES, check
from scipy.special import factorial

from adareg import read_iteration
from pipeline_src.fem import DistributedMesh
from pipeline_src.fem.refinement import refine
from pipeline_src.fem.refinement.bisection import SHORT
from pipeline_src.geometry.cells import DIMENSIONS, Mesh, is_simplex, subdivide, sweep_key, volumes
from pipeline_src.geometry.shapes import unit_box
from pipeline_src.parallel.reductions import AllRanks
from pipeline_src.regularisation import paper

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_children_lie_inside_their_parents(cell_type):
    check(cell_type)


@pytest.mark.parametrize("cell_type", ["interval", "triangle", "tetrahedron"])
def test_without_ties_the_children_are_those_of_dolfinxs_refinement(cell_type):
    random, box = np.random.default_rng(3), unit_box(cell_type, 3)
    x = box.x + random.uniform(-0.07, 0.07, box.x.shape)
    mesh = DistributedMesh.of(Mesh(cell_type, x, box.cells), MPI.COMM_SELF)
    for _ in range(3):
        marked = random.random(mesh.n_owned) < 0.15
        marked[0] = True
        theirs = dolfinx.mesh.refine(mesh.dolfinx, np.unique(mesh.entities(1)[0][marked]))[0]
        mesh = refine(mesh, marked).fine
        ours, theirs = (
            np.sort(sweep_key(part.corners).sum(axis=1))
            for part in (mesh, DistributedMesh(theirs, MPI.COMM_SELF))
        )
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-14)


def test_on_a_square_dolfinx_has_the_same_vertices_and_shapes_but_other_cells():
    random = np.random.default_rng(0)
    ours = DistributedMesh.of(unit_box("triangle", 32), MPI.COMM_SELF)
    for _ in range(2):
        marked = random.random(ours.n_owned) < 0.15
        edges = np.unique(ours.entities(1)[0][marked])
        theirs = DistributedMesh(dolfinx.mesh.refine(ours.dolfinx, edges)[0], MPI.COMM_SELF)
        ours = refine(ours, marked).fine
    both = ours, theirs
    np.testing.assert_allclose(*(np.sort(sweep_key(mesh.block.x)) for mesh in both), atol=1e-14)
    assert ours.n_cells == theirs.n_cells
    for mesh in both:  # each is half a square
        np.testing.assert_allclose(mesh.volumes, mesh.diameters**2 / 4)
    own, other = ({*map(tuple, mesh.corners.sum(axis=1))} for mesh in both)
    assert 0.05 < len(own - other) / len(own) < 0.15


@pytest.mark.parametrize("cell_type", ["triangle", "tetrahedron"])
def test_in_a_metric_the_cells_become_regular_in_it_and_no_vertex_hangs(cell_type):
    random = np.random.default_rng(1)
    mesh = DistributedMesh.of(unit_box(cell_type, 2), MPI.COMM_SELF)
    stretch = np.array([8, 1, 1])[: mesh.dim]
    for _ in range(4):
        metric = np.tile(np.diag(stretch**2.0), (mesh.n_owned, 1, 1))
        mesh = refine(mesh, random.random(mesh.n_owned) < 0.7, metric).fine
    widths = np.ptp(mesh.corners, axis=1).mean(axis=0) * stretch
    assert widths.min() > SHORT * widths.max()  # it starts at an eighth
    assert mesh.volumes.sum() == pytest.approx(1)
    # A facet beside a hanging vertex has one cell, and so would count as boundary.
    assert np.isin(mesh.boundary.corners.mean(axis=1), [0, 1]).any(axis=1).all()


def test_a_metric_does_not_keep_a_thin_strip_from_being_refined_across():
    square = unit_box("triangle", 2)
    strip = DistributedMesh.of(Mesh("triangle", square.x * [1, 0.01], square.cells), MPI.COMM_SELF)
    metric = np.tile(np.diag([1.0, 4.0]), (strip.n_owned, 1, 1))
    assert refine(strip, np.ones(strip.n_owned, dtype=bool), metric).fine.n_vertices == 5 * 5


def test_children_inherit_their_own_parents_alpha_h():
    run = solve_short(
        case("square", 8, {"expression": "x * (y > 0.4)"}, strategy="paper", max_iterations=2)
    )
    coarse, fine = read_iteration(run, 1), read_iteration(run, 2)
    assert fine.sizes["cell"] > coarse.sizes["cell"]
    eta = coarse.eta_alpha.values.astype(float)
    step = SimpleNamespace(
        alpha=1e-4, alpha_h=coarse.alpha_h.values, eta_alpha=eta, rho=0.5, all_ranks=AllRanks()
    )
    expected = paper(step)
    assert len(np.unique(expected)) > 100

    corners, centres = coarse.x.values[coarse.cells], fine.x.values[fine.cells].mean(axis=1)
    local = (centres - corners[:, :1]) @ np.linalg.inv(corners[:, 1:] - corners[:, :1])
    parent = ((local.min(axis=2) > 0) & (local.sum(axis=2) < 1)).argmax(axis=0)
    np.testing.assert_allclose(fine.alpha_h, expected[parent], rtol=1e-6)


@pytest.mark.parametrize("n", [1, 2, 3])
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_subdivision_tiles_the_reference_cell(cell_type, n):
    dim, pieces = DIMENSIONS[cell_type], subdivide(cell_type, n)
    volume, centre = (1 / factorial(dim), 1 / (dim + 1)) if is_simplex(cell_type) else (1, 0.5)
    np.testing.assert_allclose(volumes(cell_type, pieces), np.full(n**dim, volume / n**dim))
    np.testing.assert_allclose(pieces.mean(axis=(0, 1)), centre)
