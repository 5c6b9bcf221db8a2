"""Overlaps, contacts and the search for cells."""

from mpi4py import MPI
import dolfinx
from helpers import single_solve
from hypothesis import given, settings
from hypothesis import strategies as st
import numpy as np
import pytest

from adareg import InputError
from adareg.errors import Unusable
from adareg.geometry.arrays import l_shape
from adareg.geometry.checks import check_geometry
from adareg.geometry.search import BoxTree, Locator
from pipeline_src.errors import keeping_warnings
from pipeline_src.geometry.cells import DIMENSIONS, Mesh, corner_weights
from pipeline_src.geometry.shapes import unit_box

pytestmark = pytest.mark.quick


def verdict(mesh):
    with keeping_warnings([]) as warnings:
        try:
            check_geometry(mesh)
        except Unusable as problem:
            return str(problem)
    return " ".join(warnings)


def turned(mesh, random):
    """Rotated, stretched up to a hundredfold, and moved far from the origin."""
    rotation = np.linalg.qr(random.normal(size=(mesh.dim, mesh.dim)))[0]
    x = mesh.x * 10 ** random.uniform(-2, 0, mesh.dim) @ rotation
    return Mesh(mesh.cell_type, (x + 50) * 10 ** random.uniform(-6, 6), mesh.cells)


def warped(cell_type, random):
    box = unit_box(cell_type, 3)
    return Mesh(cell_type, box.x + random.uniform(-0.04, 0.04, box.x.shape), box.cells)


def with_box(mesh, n, low, high):
    other = unit_box(mesh.cell_type, n)
    low, high = (np.array(corner[: mesh.dim]) for corner in (low, high))
    x = np.vstack([mesh.x, low + other.x * (high - low)])
    return Mesh(mesh.cell_type, x, np.vstack([mesh.cells, other.cells + len(mesh.x)]))


@pytest.mark.parametrize("cell_type", DIMENSIONS)
@pytest.mark.parametrize(
    ("n", "low", "high", "expected"),
    [
        (2, [0, 0, 0], [1, 1, 1], "overlap"),
        (1, [0.31, 0.2, 0.1], [0.32, 0.21, 0.11], "overlap"),
        (1, [0.99, 0.3, 0.3], [2, 0.6, 0.6], "overlap"),
        (1, [-2, 0.3, 0.3], [9, 0.4, 0.4], "overlap"),
        (2, [1, 0, 0], [2, 1, 1], "touch without sharing"),
        (3, [1, 0.1, 0.2], [2, 0.4, 0.45], "touch without sharing"),
        (1, [1.01, 0, 0], [2, 1, 1], "2 bodies"),
    ],
)
def test_two_bodies_in_any_position(cell_type, n, low, high, expected):
    mesh, random = with_box(unit_box(cell_type, 2), n, low, high), np.random.default_rng(0)
    assert expected in verdict(mesh)
    assert expected in verdict(turned(mesh, random))


@settings(max_examples=30)
@given(st.sampled_from(list(DIMENSIONS)), st.integers(0, 2**32))
def test_sound_meshes_pass_in_silence(cell_type, seed):
    random = np.random.default_rng(seed)
    assert verdict(turned(warped(cell_type, random), random)) == ""
    if DIMENSIONS[cell_type] > 1:
        assert verdict(turned(l_shape(cell_type, 4), random)) == ""


def test_a_fold_and_a_hanging_vertex():
    box = unit_box("triangle", 4)
    x = box.x.copy()
    x[12] += [0.4, 0.1]
    assert "folded over" in verdict(Mesh("triangle", x, box.cells))
    x = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0.5]])
    assert "touch" in verdict(Mesh("triangle", x, np.array([[0, 1, 2], [0, 4, 3], [4, 2, 3]])))


def test_a_mesh_from_python_is_checked_too():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 4, 4)
    mesh.geometry.x[np.abs(mesh.geometry.x[:, :2] - 0.5).max(axis=1) < 0.1] += [0.4, 0.1, 0]
    with pytest.raises(InputError, match="domain: has cells that overlap"):
        single_solve(mesh, None)


@settings(max_examples=30)
@given(st.integers(1, 3), st.integers(1, 70), st.integers(0, 2**32))
def test_the_tree_finds_each_pair_of_boxes_once(dim, n, seed):
    random = np.random.default_rng(seed)
    low, other = random.integers(0, 9, (2, n, dim))
    high = low + random.integers(0, 4, (n, dim))
    [pairs] = BoxTree(low, high).overlapping(other, other + 1)
    expected = ((low <= other[:, None] + 1) & (other[:, None] <= high)).all(axis=2)
    assert sorted(zip(*pairs, strict=True)) == list(zip(*expected.nonzero(), strict=True))


@pytest.mark.parametrize("cell_type", DIMENSIONS)
def test_points_are_found_where_they_were_put(cell_type):
    random = np.random.default_rng(0)
    mesh = warped(cell_type, random)
    weights = corner_weights(cell_type, random.uniform(0.01, 0.3, (len(mesh.cells), mesh.dim)))
    points = np.einsum("tc,tcd->td", weights, mesh.x[mesh.cells])
    cells, found, _ = Locator(mesh).nearest(points)
    np.testing.assert_array_equal(cells, np.arange(len(cells)))
    np.testing.assert_allclose(found, weights, atol=1e-9)
    assert not Locator(mesh).contains(points + 1.1).any()
