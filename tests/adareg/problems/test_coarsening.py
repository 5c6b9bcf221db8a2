"""The return to the starting mesh."""

from helpers import (
    ADAREG,
    assert_same_run,
    case,
    kill_when,
    on_two_ranks,
    paper_case,
    solve,
    spectrum_of,
    write_yaml,
)
import numpy as np
import pytest

from adareg import read_iteration
from adareg.geometry.search import Locator
from adareg.storage.run import Run
from pipeline_src.geometry.cells import Mesh
from pipeline_src.regularisation import lowered

CELLS = {"interval": "interval", "square": "triangle", "cube": "tetrahedron"}


def coarsening(shape, **adapt):
    target = {"expression": "x > 0.4"}
    return case(shape, 3, target, 1e-3, coarsen=True, exclude="never", **adapt)


def slowly(step):
    return lowered(step, 0.02 + 0.1 * step.midpoints[:, 0])


@pytest.mark.parametrize(("shape", "rtol"), [("interval", 0.1), ("square", 0.6), ("cube", 2)])
def test_each_cell_gets_the_least_alpha_h_of_its_descendants(shape, rtol):
    run = solve(coarsening(shape, strategy=slowly, rtol_h=rtol, rtol_alpha=0.1, theta=0.9))
    [number] = np.flatnonzero(run.coarsening)
    assert number == np.argmax((run.eta_alpha < run.tol_alpha).values)
    first, fine, back = (read_iteration(run, n) for n in (0, number, number + 1))
    assert back.x.equals(first.x) and back.cells.equals(first.cells)
    assert fine.sizes["cell"] > first.sizes["cell"]
    locator = Locator(Mesh(CELLS[shape], first.x.values, first.cells.values))
    roots = locator.nearest(fine.x.values[fine.cells].mean(axis=1))[0]
    least = [fine.alpha_h.values[roots == root].min() for root in range(first.sizes["cell"])]
    assert list(back.alpha_h) == least


def test_it_happens_even_if_the_mesh_is_good_enough_and_never_in_vain():
    plain = solve(case(strategy="paper", rtol_h=0.1, rtol_alpha=1e-4))
    run = solve(case(strategy="paper", rtol_h=0.1, rtol_alpha=1e-4, coarsen=True))
    assert run.coarsening[plain.iteration[-1]] == 1
    assert run.n_cells[plain.iteration[-1] + 1] == 16
    fixed = solve(case(strategy="fixed", coarsen=True))
    assert fixed.n_cells.equals(solve(case(strategy="fixed")).n_cells)


def test_the_papers_gaussian_against_a_separate_implementation():
    """That took the smallest cell to 1.5e-5 and the error to 2.6e-7, on 15% more than 6,413."""
    run = solve(paper_case("gaussian_full", adapt={"coarsen": True}))
    assert np.diff(np.sort(run["final"].x.values[:, 0])).min() == pytest.approx(1.5e-5, rel=0.03)
    assert run.error[-1] == pytest.approx(2.6e-7, rel=0.03)
    assert run.n_vertices[-1] / 6413 == pytest.approx(1.15, abs=0.01)
    assert spectrum_of(Run(run), [run.sizes["iteration"] - 1]).condition < 1e14


@pytest.mark.parametrize("extra", [{"control": {"upper": 20}}, {"regularisation": "energy"}])
def test_other_formulations_reach_the_same_cost(extra):
    usual, run = (solve(case(alpha=1e-6, coarsen=choice) | extra) for choice in (False, True))
    assert run.coarsening.sum() == 1
    assert abs(run.cost - usual.cost) <= run.cost_error + usual.cost_error


@pytest.mark.parametrize("offset", [0, 1])
def test_on_two_ranks_and_resumed_around_the_return(offset, tmp_path):
    settings = coarsening("square", rtol_h=0.12, rtol_alpha=0.1, theta=0.7)
    whole = solve(settings)
    number = int(np.argmax(whole.coarsening.values)) + offset
    arguments = ["solve", write_yaml(tmp_path / "c.yaml", settings)]
    kill_when(
        [*ADAREG, *arguments], (tmp_path / f"c.nc.partial/iteration-{number + 1:06}.nc").exists
    )
    for later in (tmp_path / "c.nc.partial").glob("iteration-*"):
        if int(later.name[10:16]) > number:
            later.unlink()
    assert f"Resuming from iteration {number}." in on_two_ranks(*arguments).stderr
    assert_same_run(whole, tmp_path / "c.nc", 1e-5)
