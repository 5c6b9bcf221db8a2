"""The additions that CONTRIBUTING.md walks through, made in a copy of the package."""

from helpers import ADAREG, Project, case, code_blocks, command, solve, write_yaml
import pytest
import xarray as xr


def apply(diff, folder):
    """Lines that have nothing to stand beside go at the end of the file."""
    name, *lines = diff.splitlines(keepends=True)
    before, after = ("".join(line[1:] for line in lines if line[0] != sign) for sign in "+-")
    path = folder / name.strip()
    text = path.read_text() if path.exists() else ""
    assert not before or text.count(before) == 1, diff
    path.write_text(text.replace(before, after) if before else text + after)


@pytest.fixture(scope="module")
def solve_there(tmp_path_factory):
    folder = Project(tmp_path_factory.mktemp("contributing"), with_sources=True).folder
    for diff in code_blocks("CONTRIBUTING.md", "diff"):
        apply(diff, folder)

    def solved(settings):
        command(*ADAREG, "solve", write_yaml(folder / "c.yaml", settings), "--ranks", 2, cwd=folder)
        return xr.load_dataset(folder / "c.nc")

    return solved


def test_the_term_is_a_reaction_and_a_source(solve_there):
    plain = case(target={"expression": "1 + x"})
    added = solve_there(plain | {"equation": {"thermostat": "10 * (x > 0.5)"}})
    same = solve(
        plain | {"equation": {"reaction": "10*(x > 0.5)", "source": "10*(x > 0.5)*(1 + x)"}}
    )
    assert abs(added.cost - same.cost) < 1e-6 * same.cost
    assert float(added.cost_error) == pytest.approx(float(same.cost_error), rel=0.01)


def test_the_term_that_depends_on_u_is_such_a_source(solve_there):
    plain = case(target={"expression": "2 + x"})
    added = solve_there(plain | {"equation": {"screening": 10}})
    same = solve(plain | {"equation": {"source": "-10*sinh(u)"}})
    assert abs(added.cost - same.cost) < same.cost_error


@pytest.mark.parametrize("extra", [{}, {"control": {"upper": 20}}])
def test_the_marking_and_the_update_serve_either_problem(solve_there, extra):
    added = solve_there(case(strategy="worst_half", marking="above_mean") | extra)
    usual = solve(case() | extra)
    assert abs(added.cost - usual.cost) < added.cost_error + usual.cost_error
    assert added.sizes["iteration"] > usual.sizes["iteration"]
