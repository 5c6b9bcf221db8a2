"""Figures of any experiment: their legends, their limits, and what a user may set."""

from helpers import adareg, case, solve, solve_short, spectrum_of
from matplotlib.legend import Legend
import numpy as np
import pytest

from adareg import InputError
from adareg.plots.catalogue import draw
from adareg.plots.style import drawing
from adareg.settings.config import Figure
from adareg.storage.run import Run

LINES = {"kind": "lines", "x": "dim_V", "y": "eta_h"}


@pytest.fixture(scope="module")
def runs():
    """Their strategies are alike, and the last goes on for far longer than the first."""
    found = []
    for degree, marking, rtol in (2, "maximum", 0.1), (2, "doerfler", 0.1), (1, "maximum", 2e-3):
        for alpha in 1e-2, 1e-4:
            settings = case(cells=4, alpha=alpha, degree=degree, marking=marking, rtol_h=rtol)
            found.append(run := Run(solve(settings)))
            run.spectrum = spectrum_of(run, range(run.n_solves))
            run.experiment = "mine"
    return found


def drawn(runs, **settings):
    for run in runs:
        run.label = ""
    with drawing() as figure:
        draw(figure, Figure(experiments=["mine"], **settings), {"mine": runs})
        figure.draw_without_rendering()
    return figure


def legend(figure):
    return [text.get_text() for own in figure.findobj(Legend) for text in own.get_texts()]


@pytest.mark.parametrize(
    "kind",
    [
        "lines",
        "sweep",
        "comparison",
        "rates",
        "work",
        "conditioning",
        "uniform_conditioning",
        "regularisations",
        "tradeoff",
    ],
)
def test_a_legend_tells_the_runs_apart_and_no_curve_is_cut_off(kind, runs):
    figure = drawn(runs, **(LINES if kind == "lines" else {"kind": kind}))
    texts = legend(figure)
    assert len(set(texts)) == len(texts) >= 3
    assert any("doerfler" in text for text in texts)
    assert not any("equidistribute" in text for text in texts)
    for ax in figure.axes:
        for line in ax.lines:
            points = line.get_xydata()
            shown = ax.transLimits.transform(ax.transScale.transform(points[(points > 0).all(1)]))
            assert ((shown >= 0) & (shown <= 1)).all()


def test_lines_join_a_point_for_each_run_along_a_key(runs):
    [ax] = drawn(runs, kind="lines", x="alpha", y="cost", hue="degree").axes
    assert [line.get_color() for line in ax.lines] == ["C0", "C0", "C1"]
    assert len({line.get_linestyle() for line in ax.lines[:2]}) == 2
    expected = [[run.alpha, run.history.cost] for run in (runs[1], runs[0])]
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), expected)
    with pytest.raises(InputError, match="none of its runs has both"):
        drawn(runs, **LINES | {"y": "gamma"})


def test_title_labels_and_width(runs):
    some = runs[:4:2]
    figure = drawn(some, **LINES, title="$5 or \\frac{$", labels=["_a", "$b^2$"], width=3.3)
    assert figure.get_suptitle() == r"\$5 or \frac{\$"
    assert legend(figure) == ["_a", "$b^2$"]
    assert figure.get_figwidth() == 3.3
    assert legend(drawn(some, **LINES, labels={"doerfler": "Bulk"})) == ["maximum", "Bulk"]
    assert legend(drawn(some, **LINES, labels={"mine": "A"})) == ["A, maximum", "A, doerfler"]
    for wrong in ["one"], {"dorfler": "Bulk"}:
        with pytest.raises(InputError, match="2 texts are: maximum; doerfler"):
            drawn(some, **LINES, labels=wrong)


def test_a_title_does_not_hide_that_a_run_stopped_short(runs, monkeypatch):
    monkeypatch.setattr(runs[0], "status", "stalled")
    assert drawn(runs, **LINES, title="Mine").get_suptitle() == "Mine\nNOT CONVERGED: stalled"


def test_a_run_that_failed_in_its_first_solve_has_a_cross_at_its_alpha():
    one_step = {"petsc_options": {"pc_type": "none", "ksp_max_it": 1}, "fallback": False}
    bounded = case(cells=16, strategy="fixed") | {"control": {"upper": 1}}
    failed = Run(solve_short(bounded | {"alpha": 1e-7, "solver": one_step}))
    assert failed.n_solves == 0
    figure = drawn([Run(solve(bounded | {"alpha": 1e-2})), failed], kind="work")
    [cross] = [line for line in figure.axes[0].lines if "NOT CONVERGED" in line.get_label()]
    assert list(cross.get_xdata()) == [1e-7]


def test_a_users_fonts_sizes_and_widths_win(tmp_path):
    (tmp_path / "matplotlibrc").write_text(
        "font.family: monospace\nfont.size: 13\nlines.linewidth: 3.25\nsvg.fonttype: none"
    )
    solve(case(), tmp_path / "a.nc")
    settings = '{"kind": "rates", "experiments": "a"}'
    adareg("figure", settings, "--experiment", "a", "a.nc", "-o", "a.svg", cwd=tmp_path, env={})
    picture = (tmp_path / "a.svg").read_text()
    assert "stroke-width: 3.25" in picture
    assert "font-size: 13px" in picture
    assert "STIX" not in picture


def test_stills_show_the_cells_widths_and_keep_every_curve_on_its_axis():
    run = Run(solve(case(cells=8, target="gaussian", alpha=1e-6, strategy="paper", rtol_h=0.1)))
    figure = drawn([run], kind="stills", stills=2)
    assert "$h_T$" in legend(figure)
    assert figure.axes[-1].lines[0].get_ydata().min() == pytest.approx(np.diff(run.final.x.T).min())
    for ax in figure.axes:
        low, high = ax.get_ylim()
        values = np.concatenate([line.get_ydata() for line in ax.lines])
        assert low <= np.nanmin(values) <= np.nanmax(values) <= high


def test_an_alpha_has_one_colour_whatever_else_is_drawn(runs):
    other = Run(solve(case(cells=4, alpha=1, degree=2, rtol_h=0.1)))
    other.spectrum = spectrum_of(other, range(other.n_solves))
    other.experiment = "mine"
    both = [drawn(own, kind="conditioning").axes[0].lines for own in (runs[:2], [other, *runs[:2]])]
    few, more = ({line.get_label(): line.get_color() for line in lines[:-1]} for lines in both)
    assert len(set(more.values())) == 3
    assert few.items() < more.items()


def test_split_gives_columns_with_their_published_values(runs):
    settings = {"x": "alpha", "y": ["iteration"], "split": "degree"}
    figure = drawn(runs, kind="lines", published={"mine": {"iteration": 500}}, **settings)
    assert [ax.get_title("left") for ax in figure.axes] == ["(a)  degree = 2", "(b)  degree = 1"]
    assert all(ax.get_ylim()[1] > 500 for ax in figure.axes)
    assert "published" in legend(figure)
