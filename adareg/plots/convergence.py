"""The estimators and the stated error beside the true error, as h, α or α_h is varied."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
import numpy as np

from adareg.plots import style
from adareg.plots.labels import (
    ERROR,
    ETA_H,
    by_example,
    example_name,
    name_label,
    number,
    plain,
    quantity_label,
)
from adareg.plots.lines import DASHES, lines_of, plot
from adareg.report.orders import FINEST_MESHES, USUAL, by_mesh, mesh_keys, require_quantities, slope
from adareg.report.quantities import quantity
from adareg.storage.run import Run

COLOURS = {"eta_h": "C0", "error": "C1", "eta_alpha": "C2", "estimator": "black"}
GUIDES: dict[int, Literal["-", ":"]] = {1: "-", 10: ":"}
"""Ratios of the stated error to the true one, with their lines."""
RESULT_MARKER: dict[str, Any] = {"markersize": 5.5, "mew": 0.6, "mec": "black", "zorder": 3}


def order_guide(ax: Axes, run: Run, y: np.ndarray, shift: float) -> None:
    """The optimal rate against dim V_h."""
    k = run.case["degree"]
    dim = run.dim
    power = f"{k // dim}" if k % dim == 0 else f"{k}/{dim}"
    style.slope_guide(ax, run.dim_V(), y, -k / dim, f"slope $-{power}$", shift)


def _against_mesh(ax: Axes, runs: list[Run], quantities: Sequence[str] = USUAL) -> None:
    """Against h for a sequence of given meshes, and otherwise against dim V_h."""
    joined = mesh_keys(runs)
    x = "h" if joined else "dim_V"
    [lines] = lines_of([runs], joined)
    colours = {name: n for n, name in enumerate(sorted(quantities, key=lambda q: q != "eta_h"))}
    for line in lines:
        columns = by_mesh(line.runs, quantities)
        known = [name for name in quantities if np.isfinite(columns[name]).any()]
        for index, name in enumerate(known):
            finest = (style.positive(np.abs(columns[key][-FINEST_MESHES:])) for key in (x, name))
            fitted = slope(*finest)
            order = f"slope ${fitted:.2f}$" if np.isfinite(fitted) else ""
            words = [line.style["label"], quantity_label(name, runs), order]
            looks = {"label": ", ".join(filter(None, words)), "ls": DASHES[index % len(DASHES)]}
            looks |= style.series(colours[name], max(len(colours), 2)) if len(lines) == 1 else {}
            ax.plot(columns[x], np.abs(columns[name]), **line.style | looks)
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
    ax.set_xlabel(r"$\alpha_h - \alpha$")
    ax.set_title(rf"Uniform $\alpha_h \to {number(run.case['alpha'])}$")
    style.log_scale(ax, "xy")
    ax.invert_xaxis()


def convergence(figure: Figure, groups: list[list[Run]], quantities: Sequence[str] = ()) -> None:
    """A row for each target and a panel for each experiment, against whatever it varies.

    Any `quantities` are drawn against the mesh, in the place of the error and η_h.
    """
    require_quantities([run for runs in groups for run in runs], quantities)
    examples = by_example(groups)
    columns = max(map(len, examples))
    axes = style.panels(figure, len(examples), columns, 2.2 if columns > 2 else 3.6)
    for row, example in zip(axes, examples, strict=True):
        for ax, runs in zip(row, example, strict=False):
            if quantities or mesh_keys(runs):
                _against_mesh(ax, runs, quantities or USUAL)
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


def stated_error(
    figure: Figure, experiments: Mapping[str, list[Run]], optima: Mapping[str, float]
) -> None:
    """A panel for each degree. A large marker is a run's result, and small ones its way there."""
    degrees = sorted({run.case["degree"] for runs in experiments.values() for run in runs})
    [axes] = style.panels(figure, 1, len(degrees), 2.7)
    legend = []
    for index, (name, runs) in enumerate(experiments.items()):
        looks = style.series(index, len(experiments))
        optimum = optima[name]
        label = runs[0].label or plain(name.replace("_", " "))
        legend.append((Line2D([], [], linestyle="", **looks), label))
        for run in runs:
            ax = axes[degrees.index(run.case["degree"])]
            history = run.history
            if "J" in history:
                way = style.positive([np.abs(history.J - optimum), run.estimator**2]) / optimum
                ax.plot(*way[:, :-1], linestyle="", markersize=2.5, alpha=0.4, **looks)
            errors = [abs(history.cost - optimum), history.get("cost_error", np.nan)]
            result = style.positive(errors) / optimum
            ax.plot(*result, **RESULT_MARKER, **looks)

    shown = np.concatenate([line.get_xydata() for ax in axes for line in ax.lines])
    limits = np.array([np.nanmin(shown) / 4, max(np.nanmax(shown), 1) * 4])
    for ax, degree in zip(axes, degrees, strict=True):
        for ratio, line in GUIDES.items():
            ax.plot(limits, ratio * limits, line, color="0.35", linewidth=0.8)
        ax.fill_between(limits, limits[0], limits, color="0.92", zorder=0)
        ax.text(0.96, 0.04, "understated", transform=ax.transAxes, ha="right", color="0.35")
        ax.set(title=f"Degree {degree}", xlabel="True error of $J$, relative")
        ax.set(xlim=limits, ylim=limits, box_aspect=1)
        style.log_scale(ax, "xy")
    axes[0].set(ylabel="Stated error, relative")
    for ratio, line in GUIDES.items():
        label = "stated = true" if ratio == 1 else f"stated = {ratio} × true"
        legend.append((Line2D([], [], linestyle=line, color="0.35", linewidth=0.8), label))
    style.legend_below(figure, legend)
    style.letter(axes)
