"""How the estimators behave as h, α or α_h alone is varied."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
import numpy as np

from adareg.plots import style
from adareg.plots.labels import ERROR, ETA_H, by_example, example_name, name_label, number
from adareg.plots.lines import DASHES, lines_of, plot
from adareg.report.measures import FINEST_MESHES, slope
from adareg.report.orders import by_mesh, mesh_keys
from adareg.report.quantities import quantity
from adareg.storage.run import Run

COLOURS = {"eta_h": "C0", "error": "C1", "eta_alpha": "C2", "estimator": "black"}


def order_guide(ax: Axes, run: Run, y: np.ndarray, shift: float) -> None:
    """The optimal rate against dim V_h."""
    k = run.case["degree"]
    dim = run.dim
    power = f"{k // dim}" if k % dim == 0 else f"{k}/{dim}"
    style.slope_guide(ax, run.dim_V(), y, -k / dim, f"slope $-{power}$", shift)


def _against_mesh(ax: Axes, runs: list[Run]) -> None:
    """Against h for a sequence of given meshes, and otherwise against dim V_h."""
    joined = mesh_keys(runs)
    x = "h" if joined else "dim_V"
    [lines] = lines_of([runs], joined)
    for line in lines:
        columns = by_mesh(line.runs)
        known = [name for name in ("error", "eta_h") if np.isfinite(columns[name]).any()]
        for index, name in enumerate(known):
            finest = (style.positive(columns[key][-FINEST_MESHES:]) for key in (x, name))
            fitted = slope(*finest)
            words = [
                line.style["label"],
                name_label(name),
                f"slope ${fitted:.2f}$" * bool(np.isfinite(fitted)),
            ]
            looks = {"label": ", ".join(filter(None, words)), "ls": DASHES[index]}
            looks |= style.series(int(name == "error")) if len(lines) == 1 else {}
            ax.plot(columns[x], columns[name], **line.style | looks)
    title = example_name(runs[0])
    if len({run.alpha for run in runs}) == 1:
        title += rf", $\alpha = {number(runs[0].alpha)}$"
    ax.set(xlabel=name_label(x), title=title)
    style.log_scale(ax, "xy")


def _against_alpha(ax: Axes, runs: list[Run]) -> None:
    [lines] = lines_of([runs], ["alpha"])
    if len(lines) == 1:
        lines[0].style["label"] = f"{ETA_H} / {ERROR}"
    plot(ax, lines, "alpha", "effectivity", log="x")
    if any(run.dim == run.case["degree"] == 1 for run in runs):
        style.effectivity_guide(ax)
    low, high = ax.get_ylim()
    ax.set(title="Effectivity", ylabel="", ylim=(0.92 * low, 1.08 * high))


def _against_alpha_h(ax: Axes, runs: list[Run]) -> None:
    [lines] = lines_of([runs])
    for index, line in enumerate(lines):
        run = line.runs[0]
        excess = style.positive(run.history.alpha_h_max - run.alpha)
        for name, colour in COLOURS.items():
            if np.ndim(values := quantity(run, name)):
                label = ", ".join(filter(None, [line.style["label"], name_label(name)]))
                dashes = ":" if name == "estimator" else DASHES[index % len(DASHES)]
                ax.plot(excess, values, label=label, color=colour, linestyle=dashes)
    ax.set(
        xlabel=r"$\alpha_h - \alpha$", title=rf"Uniform $\alpha_h \to {number(run.case['alpha'])}$"
    )
    style.log_scale(ax, "xy")
    ax.invert_xaxis()


def convergence(figure: Figure, groups: list[list[Run]]) -> None:
    """A row for each target and a panel for each experiment, against whatever it varies."""
    examples = by_example(groups)
    columns = max(map(len, examples))
    axes = style.panels(figure, len(examples), columns, 2.2 if columns > 2 else 3.6)
    for row, example in zip(axes, examples, strict=True):
        for ax, runs in zip(row, example, strict=False):
            if mesh_keys(runs):
                _against_mesh(ax, runs)
            elif len({run.alpha for run in runs}) > 1:
                _against_alpha(ax, runs)
            elif runs[0].case["adapt"]["refine"] == "none" and runs[0].n_solves > 1:
                _against_alpha_h(ax, runs)
            else:
                _against_mesh(ax, runs)
            ax.legend()
        for ax in row[len(example) :]:
            ax.set_visible(False)
    if axes.size > 1:
        style.letter(axes)
