from mpi4py import MPI
from helpers import case, single_solve, solve, solve_short
import numpy as np
import pytest

from adareg.plots.conditioning import conditioning
from adareg.plots.style import drawing
from adareg.storage.run import Run
from pipeline_src.conditioning.spectrum import paper_problems, spectrum, stored_matrix
from pipeline_src.fem import DistributedMesh

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("alpha", [1, 1e-4, 1e-8, 1e-12])
@pytest.mark.parametrize("cells", [16, 100, 1600])
def test_closed_form_without_the_boundary_unknowns(cells, alpha):
    h, angle = 1 / cells, np.pi * np.arange(1, cells) / cells
    k, m = 4 / h * np.sin(angle / 2) ** 2, h / 3 * (2 + np.cos(angle))
    moduli = np.abs(np.linalg.eigvals(np.array([[alpha * k, -m], [m, k]]).transpose(2, 0, 1)))
    computed = spectrum(Run(single_solve("interval", cells, alpha=alpha)), [0])
    assert float(computed.lambda_min[0]) == pytest.approx(moduli.min(), rel=1e-3)
    assert float(computed.lambda_max[0]) == pytest.approx(moduli.max(), rel=1e-3)


def dense_matrix(run, number):
    mesh = DistributedMesh.of(run.mesh(run.iteration(number)), MPI.COMM_SELF)
    matrix = stored_matrix(run, number, paper_problems(run)(mesh))
    return matrix.convert("dense").getDenseArray().copy()


def test_the_last_eigenvector_does_not_hide_one_that_overtakes_it():
    """α_h falls once on the left, whose eigenvector then stays. The right falls further."""

    def left_then_right(step):
        x = step.midpoints[:, 0]
        if step.number == 0:
            return np.where(x < 0.3, 1e-3, step.alpha_h)
        return np.where(x > 0.7, step.alpha_h / 12, step.alpha_h)

    settings = case(cells=200, alpha=1e-9, refine="none", max_iterations=5)
    settings["adapt"]["strategy"] = left_then_right
    run = Run(solve_short(settings))
    least = [np.abs(np.linalg.eigvals(dense_matrix(run, number))).min() for number in range(6)]
    assert spectrum(run, range(6)).lambda_min == pytest.approx(least, rel=2e-3)


def test_dense_eigenvalues_of_an_adapted_2d_matrix():
    run = Run(solve_short(case("square", 8, "disc", 1e-6, max_iterations=4)))
    matrix = dense_matrix(run, 4)
    assert len(matrix) == run.last("n_dofs")
    moduli, computed = np.abs(np.linalg.eigvals(matrix)), spectrum(run, [4])
    assert float(computed.condition[0]) == pytest.approx(moduli.max() / moduli.min(), rel=1e-3)


def test_an_unconverged_eigenvalue_is_a_gap_and_not_a_value():
    run = Run(solve(case(cells=4, strategy="fixed", refine="uniform", tol_h=1e-4)))
    run.spectrum = spectrum(run, range(run.n_solves), max_restarts=1)
    converged = run.spectrum.converged
    assert converged[0]
    assert not converged[-1]
    with drawing([]) as figure:
        conditioning(figure, [run])
    assert (np.isfinite(figure.axes[0].lines[0].get_ydata()) == converged).all()
    assert "did not converge" in figure.get_suptitle()
