"""The closed forms satisfy −αΔu = z and −Δz + u = d, with u = z = 0 on the boundary."""

import numpy as np
import pytest

from pipeline_src.paper.targets import boundary_layer, gaussian, sine

pytestmark = pytest.mark.quick

EXAMPLES = [(boundary_layer, 1)] + [(build, dim) for build in (gaussian, sine) for dim in (1, 2, 3)]


def differences(field, x, step):
    shifts = step * np.eye(len(x))[:, :, None]
    return np.array([(field(x + shift) - field(x - shift)) / (2 * step) for shift in shifts])


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("alpha", [1, 1e-4, 1e-8])
@pytest.mark.parametrize(("build", "dim"), EXAMPLES)
def test_equations_and_boundary_values(build, dim, alpha):
    target = build(alpha, dim)
    exact = target.exact
    x = 0.5 + np.random.default_rng(0).uniform(-1, 1, (dim, 500)) * (0.5 if dim == 1 else 0.1)
    (u, z), step = exact.values(x), 1e-4 * min(exact.width, 1)

    gradients = exact.gradients(x).reshape(2, dim, -1)
    for computed, given in zip(
        differences(exact.values, x, step).swapaxes(0, 1), gradients, strict=True
    ):
        assert_close(computed, given)
    second = differences(exact.gradients, x, step).reshape(dim, 2, dim, -1)
    laplace_u, laplace_z = np.einsum("ifip->fp", second)
    assert_close(-alpha * laplace_u, z)
    assert_close(u - laplace_z, target.function(x))

    x[0] = np.round(x[0])
    assert np.abs(exact.values(x)).max() < 1e-12


def test_the_gaussian_adjoint_has_2y_plus_1():
    alpha, K1, x = 1e-8, 500, np.linspace(0.4, 0.6, 11)
    y, K2 = -K1 * (x - 0.5) ** 2, 1 / (1 + 12 * alpha * K1**2)
    z = gaussian(alpha, 1).exact.values(x[None])[1]
    np.testing.assert_allclose(z, 2 * alpha * K1 * (2 * y + 1) * K2 * np.exp(y))
    assert z[5] > 0 > 2 * alpha * K1 * (2 * y[5] - 1)


def printed_layer(alpha, x):
    omega = (4 * alpha) ** -0.25
    y, denominator = omega * x, np.cosh(omega) + np.cos(omega)
    K3, K4 = np.sinh(omega) / denominator, np.sin(omega) / denominator
    return 1 - np.cosh(y) * np.cos(y) + K3 * np.sinh(y) * np.cos(y) - K4 * np.cosh(y) * np.sin(y)


def test_the_layer_is_the_printed_formula_without_its_cancellation():
    x = np.linspace(0, 1, 101)

    def u(alpha):
        return boundary_layer(alpha, 1).exact.values(x[None])[0]

    np.testing.assert_allclose(u(1e-3), printed_layer(1e-3, x), atol=1e-12)
    np.testing.assert_allclose(u(1e-8), u(1e-8)[::-1], atol=1e-12)
    assert np.abs(u(1e-8) - printed_layer(1e-8, x)).max() > 0.1
