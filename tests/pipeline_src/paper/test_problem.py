"""The paper's numbers, and the corrections that its algorithm needs."""

from helpers import case, paper_case, single_solve, solve, solve_short
import numpy as np
import pytest

from adareg import read_iteration

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("name", "iterations", "eta_h", "error"),
    [
        ("gaussian_alpha_only", 201, 2.9357e-6, 5.9925e-7),
        ("layer_alpha_only", 76, 2.989e-5, 6.1052e-6),
    ],
)
def test_published_iteration_counts(name, iterations, eta_h, error):
    run = solve(paper_case(name))
    assert run.iteration[-1] == iterations
    assert float(run.eta_h[-1]) == pytest.approx(eta_h, rel=1e-4)
    assert float(run.error[-1]) == pytest.approx(error, rel=1e-4)
    assert run["meshes"].sizes["mesh_number"] == 1


@pytest.mark.parametrize("alpha", [1, 1e-4, 1e-10])
@pytest.mark.parametrize("target", ["gaussian", "boundary_layer"])
def test_effectivity_is_root_24(target, alpha):
    run = single_solve("interval", 100_000, target, alpha)
    assert float(run.eta_h[0] / run.error[0]) == pytest.approx(24**0.5, rel=1e-3)


def test_the_loop_goes_on_while_either_estimator_is_too_large():
    for loose, tight in (("alpha", "h"), ("h", "alpha")):
        run = solve(case(strategy="paper", **{f"tol_{loose}": 1e6, f"tol_{tight}": 1e-3}))
        assert (run[f"eta_{loose}"] < 1e6).all()
        assert (run[f"eta_{tight}"][:-1] >= 1e-3).all()
        assert run.iteration[-1] > 0
        assert run[f"eta_{tight}"][-1] < 1e-3


def test_cells_wait_for_alpha_h_only_while_it_still_falls():
    # α_h is frozen at once and η_α,T dominates everywhere: the printed rule could mark nothing.
    frozen = solve(case(cells=64, alpha=1e-6, strategy="paper", tol_alpha=1e6, tol_h=0.5))
    start = read_iteration(frozen, 0)
    assert (start.eta_h < start.eta_alpha)[start.eta_h >= 0.5 * start.eta_h.max()].sum() > 40
    assert frozen.n_cells[1] - frozen.n_cells[0] == (start.eta_h >= 0.5 * start.eta_h.max()).sum()

    falling = solve_short(case(cells=64, alpha=1e-6, strategy="paper", tol_h=0.5, max_iterations=1))
    marked = (start.eta_h >= 0.5 * start.eta_h.max()) & (start.eta_h >= start.eta_alpha)
    assert falling.n_cells[1] - falling.n_cells[0] == marked.sum()


def test_the_full_gaussian_run_ends_and_its_projected_control_is_poor():
    run = solve(paper_case("gaussian_full"))
    assert (run.iteration[-1], run.n_vertices[-1]) == (159, 6413)
    assert float(run.cost) == pytest.approx(2.1546e-4, rel=1e-4)
    assert float(run.cost_projected) == pytest.approx(5.2e-3, rel=0.01)


def test_two_symmetric_cells_are_both_lowered():
    run = solve(case(cells=2, strategy="paper", refine="none", tol_alpha=1e-3))
    np.testing.assert_allclose(read_iteration(run, 1).alpha_h, 1e-4 + (1 - 1e-4) / 2)


def test_a_pass_that_changes_nothing_is_a_stall():
    run = solve_short(case(strategy="paper", refine="none", rho=1))
    assert (run.attrs["status"], run.sizes["iteration"]) == ("stalled", 1)


def test_the_projected_control_solves_its_equation():
    final = solve(case(strategy="paper", tol_alpha=1e-2, tol_h=1e-2))["final"]
    cells, h = final.cells.values, np.abs(np.diff(final.x.values[final.cells.values, 0]))
    assert np.ptp(final.alpha_h.values) > 0.1
    mismatch = (
        final.alpha_h.values[:, None] * final.f_projected.values[cells] - final.z.values[cells]
    )
    moments = np.bincount(cells.ravel(), (h * mismatch @ [[2, 1], [1, 2]] / 6).ravel())
    assert np.abs(moments).max() < 1e-8 * h.max() * np.abs(final.z.values).max()
