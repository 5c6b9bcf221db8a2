"""Orders, effectivities and outside values."""

from helpers import case, single_solve, slope, solve, solve_short
import numpy as np
import pytest

from adareg import read_iteration


@pytest.mark.parametrize(("target", "alpha"), [("gaussian", 1e-8), ("boundary_layer", 1e-6)])
def test_first_order_on_the_papers_examples(target, alpha):
    run = solve_short(
        case(
            "interval",
            512,
            target,
            alpha,
            strategy="fixed",
            refine="uniform",
            tol_h=1e-99,
            max_iterations=3,
        )
    )
    assert slope(run.n_cells, run.error) == pytest.approx(-1, abs=0.01)
    assert slope(run.n_cells, run.eta_h) == pytest.approx(-1, abs=0.02)


@pytest.mark.parametrize(
    ("shape", "cell_type", "degree"),
    [
        *(("interval", "interval", degree) for degree in (1, 2, 3)),
        *(
            ("square", cell, degree)
            for cell in ("triangle", "quadrilateral")
            for degree in (1, 2, 3)
        ),
        *(("cube", "tetrahedron", degree) for degree in (1, 2, 3)),
        *(("cube", "hexahedron", degree) for degree in (1, 2, 3)),
    ],
)
@pytest.mark.usefixtures("light_survey")
def test_order_k_with_a_steady_effectivity(shape, cell_type, degree):
    cells = 2 if shape == "cube" and degree > 1 else 4
    domain = {"shape": shape, "cells": cells, "cell_type": cell_type}
    run = solve_short(
        case(
            domain,
            None,
            "sine",
            1e-3,
            degree,
            strategy="fixed",
            refine="uniform",
            tol_h=1e-99,
            max_iterations=2,
        )
    )
    h, effectivity = 0.5**run.iteration.values, (run.eta_h / run.error).values
    assert slope(h, run.error) == pytest.approx(degree, abs=0.12)
    assert effectivity.min() > 1
    assert effectivity.max() < min(30, 1.25 * effectivity.min())


@pytest.mark.parametrize("alpha", [1, 1e-4, 1e-8, 1e-12])
def test_the_estimator_bounds_the_error_for_every_alpha_h(alpha):
    run = solve(case("interval", 8, "boundary_layer", alpha, 2))
    assert (np.hypot(run.eta_h, run.eta_alpha) >= 0.99 * run.error).all()


def test_estimators_against_their_formulas_on_triangles():
    """Recomputed from the stored fields with NumPy alone, for d = 1."""
    alpha = 1e-3
    run = solve_short(case("lshape", 4, "boundary_layer", alpha, max_iterations=3))
    data = read_iteration(run, -1)
    cells, corners = data.cells.values, data.x.values[data.cells.values]
    u, z, edges = data.u.values[cells], data.z.values[cells], corners[:, 1:] - corners[:, :1]
    area = np.abs(np.linalg.det(edges)) / 2
    grad_u, grad_z = (
        np.linalg.solve(edges, (v[:, 1:] - v[:, :1])[..., None])[..., 0] for v in (u, z)
    )
    h2 = ((corners - np.roll(corners, 1, axis=1)) ** 2).sum(axis=2).max(axis=1)

    def squared_norm(v):
        return area * ((v**2).sum(axis=1) + v.sum(axis=1) ** 2) / 12

    eta2 = h2 * (squared_norm(1 - u) + squared_norm(z) / alpha)
    sides = np.sort([cells.ravel(), np.roll(cells, 1, axis=1).ravel()], axis=0).T
    order = np.lexsort(sides.T)
    shared = np.flatnonzero((sides[order][1:] == sides[order][:-1]).all(axis=1))
    left, right = order[shared] // 3, order[shared + 1] // 3
    normal = np.diff(data.x.values[sides[order][shared]], axis=1)[:, 0, ::-1] * [1, -1]
    jump_u, jump_z = (((g[left] - g[right]) * normal).sum(axis=1) for g in (grad_u, grad_z))
    for side in (left, right):
        np.add.at(eta2, side, (alpha * jump_u**2 + jump_z**2) / 2)

    np.testing.assert_allclose(data.eta_h, np.sqrt(eta2), rtol=1e-6)
    eta_alpha = (data.alpha_h - alpha) * np.sqrt(area * (grad_u**2).sum(axis=1) / alpha)
    np.testing.assert_allclose(data.eta_alpha, eta_alpha, rtol=1e-6)
    assert float(run.eta_h[-1]) == pytest.approx(np.sqrt(eta2.sum()), rel=1e-12)


def test_adaptivity_beats_uniform_refinement_on_the_l_shape():
    def run(refine, iterations):
        settings = case("lshape", 4, "boundary_layer", 1e-2, 2, strategy="fixed", tol_h=1e-99)
        settings["adapt"] |= {"refine": refine, "marking": "doerfler", "max_iterations": iterations}
        return solve_short(settings)

    adaptive, uniform = run("adaptive", 14), run("uniform", 5)
    assert slope(adaptive.n_dofs[-6:], adaptive.eta_h[-6:]) == pytest.approx(-1, abs=0.1)
    assert slope(uniform.n_dofs[-2:], uniform.eta_h[-2:]) == pytest.approx(-1 / 3, abs=0.05)
    assert adaptive.n_dofs[-1] < uniform.n_dofs[-1]
    assert adaptive.eta_h[-1] < uniform.eta_h[-1] / 5


@pytest.mark.parametrize("marking", ["maximum", "doerfler", "equidistribution"])
def test_optimal_rate_on_the_disc(marking):
    run = solve(case("square", 32, "disc", 1e-8, strategy="fixed", marking=marking, tol_h=8e-5))
    late = run.n_vertices > 12_000
    assert slope(run.n_dofs[late], run.eta_h[late]) == pytest.approx(-0.5, abs=0.05)


def test_the_cost_of_multiphenicsx_tutorial_1a():
    run = single_solve("square", 32, {"expression": "10*x*(1-x)*y*(1-y)"}, 1e-5)
    assert float(run.cost) == pytest.approx(0.0002337096, rel=1e-5)


@pytest.mark.parametrize(("shape", "dim", "cells"), [("square", 2, 16), ("cube", 3, 6)])
def test_an_eigenfunction_is_only_scaled(shape, dim, cells):
    alpha, eigenvalue = 1e-3, dim * np.pi**2
    expression = "*".join(f"sin(pi*{x})" for x in "xyz"[:dim])
    run = single_solve(shape, cells, {"expression": expression}, alpha, degree=3)
    final, gain = run["final"], 1 / (1 + alpha * eigenvalue**2)
    d = np.sin(np.pi * final.nodes.values).prod(axis=1)
    np.testing.assert_allclose(final.u_nodes, gain * d, atol=1e-3)
    np.testing.assert_allclose(final.f_nodes, eigenvalue * gain * d, atol=1e-3 * eigenvalue)
    assert float(run.cost) == pytest.approx((1 - gain) / 2 ** (dim + 1), rel=1e-4)
