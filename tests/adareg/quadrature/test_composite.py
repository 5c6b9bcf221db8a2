"""Bounds of formulas, and the quadrature that they guide."""

from math import factorial

from mpi4py import MPI
import numpy as np
import pytest

from adareg.case.fields import Data
from adareg.quadrature import Entities, Quadrature, reference
from adareg.quadrature.tags import TaggedCellData
from adareg.settings.expression import FUNCTIONS, parse
from pipeline_src.fem import DistributedMesh
from pipeline_src.geometry.cells import DIMENSIONS
from pipeline_src.geometry.shapes import unit_box

pytestmark = pytest.mark.quick

OPERATORS = ["+", "-", "*", "/", "%", "^", "<", ">=", "==", "!=", "and", "or"]


def random_formula(random, depth):
    """Its parts, and last the whole."""
    if depth == 0:
        # Without the factors, only rounding would decide a formula such as ceil(x + 3 − x).
        scaled = [f"({random.uniform(0.5, 2)} * {name})" for name in "xyxy"]
        return [random.choice([*scaled, "2", "3", "(-1)", "0.3", "0"])]
    name = random.choice([*FUNCTIONS, *OPERATORS, "-", "*", "not"])
    count = FUNCTIONS[name][0] if name in FUNCTIONS else 1 if name == "not" else 2
    parts = [random_formula(random, random.integers(depth)) for _ in range(count)]
    operands = [part[-1] for part in parts]
    whole = (
        f"({f' {name} '.join(operands)})"
        if name in OPERATORS
        else f"({name}({', '.join(operands)}))"
    )
    return [text for part in parts for text in part] + [whole]


def test_a_formula_keeps_within_its_bounds():
    for seed in range(3000):
        assert_within_bounds(seed)


def assert_within_bounds(seed):
    random = np.random.default_rng(seed)
    *parts, text = random_formula(random, 3)
    corners = random.uniform(-3, 3, (2, 1, 40)) + random.normal(size=(2, 3, 40)) * np.geomspace(
        1e-3, 1, 40
    )
    x = np.einsum("qc,dcp->dqp", random.dirichlet([1, 1, 1], 50), corners)
    values = parse(text)(x.reshape(2, -1)).reshape(50, 40)
    low, high = parse(text).bounds(corners).range
    rtol_factor = 1e-9 * (1 + np.abs(np.nan_to_num(values, posinf=0, neginf=0)))
    is_within = (low - rtol_factor <= values) & (values <= high + rtol_factor)
    of_parts = np.array([parse(part)(x.reshape(2, -1)) for part in [*parts, text]])
    # atan2 tells −0 from 0, and bounds do not.
    is_defined = (np.isfinite(of_parts) & ((of_parts != 0) | ("atan2" not in text))).all(axis=0)
    assert is_within.ravel()[is_defined].all(), text


@pytest.mark.parametrize(
    ("text", "may_jump"),
    [
        ("x < y", False),
        ("x < 0.3", True),
        ("(x < 0.3) * (y > 2)", False),
        ("where(y > 2, floor(9*x), x)", False),
        ("x % 0.4", True),
        ("abs(x - 0.3)", False),
        ("x == 0.3", False),
    ],
)
def test_bounds_tell_where_a_formula_may_jump(text, may_jump):
    beside_the_diagonal = np.array([[0.1, 0.8, 0.1], [0.2, 0.9, 0.9]])[:, :, None]
    assert np.all(parse(text).bounds(beside_the_diagonal).may_jump == may_jump)


def quadrature(cell_type, text, on_boundary=False):
    formula = parse(text)
    field = Data("field", function=formula, bounds=formula.bounds)
    mesh = DistributedMesh.of(unit_box(cell_type, 3), MPI.COMM_SELF)
    dx = Quadrature(
        Entities(mesh, TaggedCellData({}), on_boundary), 4, [field], accuracy=1e-3, at_least=256
    )
    return dx, dx.sample(field)


@pytest.mark.parametrize("width", [0.2, 1e-3, 1e-7])
@pytest.mark.parametrize("cell_type", DIMENSIONS)
def test_a_box_and_a_peak_of_any_width_are_integrated(cell_type, width):
    offsets = [f"({x} - 0.41)" for x in "xyz"[: DIMENSIONS[cell_type]]]
    dx, box = quadrature(cell_type, " and ".join(f"abs({x}) < {width / 2}" for x in offsets))
    assert dx.integral(box) == pytest.approx(width ** len(offsets), rel=5e-3)
    dx, peak = quadrature(
        cell_type, f"exp(-({' + '.join(f'{x}^2' for x in offsets)})/{width**2 / 4})"
    )
    assert dx.integral(peak) == pytest.approx(
        (np.pi * width**2 / 4) ** (len(offsets) / 2), rel=5e-3
    )


@pytest.mark.parametrize("cell_type", ["triangle", "tetrahedron", "hexahedron"])
def test_a_spot_on_the_boundary_is_integrated(cell_type):
    dim = DIMENSIONS[cell_type]
    ds, spot = quadrature(
        cell_type,
        "x < 1e-12 and abs(y - 0.4) < 1e-5" + " and abs(z - 0.7) < 1e-5" * (dim == 3),
        True,
    )
    assert ds.integral(1.0) == pytest.approx(2 * dim)
    assert ds.integral(spot) == pytest.approx(2e-5 ** (dim - 1), rel=5e-3)


@pytest.mark.parametrize("cell_type", DIMENSIONS)
def test_pieces_leave_polynomials_exact(cell_type):
    dx, _ = quadrature(cell_type, "x < 0.41")
    assert len(dx.weights) > len(dx.entities)
    assert dx.integral(dx.x[0] ** 4) == pytest.approx(1 / 5, rel=1e-12)
    at_nodes = dx.entities.positions(2)[0] ** 2
    assert np.sum(dx.moments(dx.x[0], 2) * at_nodes) == pytest.approx(1 / 4, rel=1e-12)
    size = 1 / factorial(DIMENSIONS[cell_type]) if cell_type.startswith("t") else 1
    assert reference.rule(cell_type, 4)[1].sum() == pytest.approx(size)
