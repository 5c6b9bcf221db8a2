"""The stated error of J against the true one, for problems whose optimum is known."""

from collections.abc import Mapping
from typing import Any, Literal

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
import numpy as np

from adareg.plots.labels import plain
from adareg.plots.style import legend_below, letter, log_scale, panels, positive, series
from adareg.storage.run import Run

GUIDES: dict[int, Literal["-", ":"]] = {1: "-", 10: ":"}
"""Ratios of the stated error to the true one, with their lines."""
RESULT_MARKER: dict[str, Any] = {"markersize": 5.5, "mew": 0.6, "mec": "black", "zorder": 3}


def stated_error(
    figure: Figure, experiments: Mapping[str, list[Run]], optima: Mapping[str, float]
) -> None:
    """A panel for each degree. A large marker is a run's result, and small ones its way there."""
    degrees = sorted({run.case["degree"] for runs in experiments.values() for run in runs})
    [axes] = panels(figure, 1, len(degrees), 2.7)
    legend = []
    for number, (name, runs) in enumerate(experiments.items()):
        style = series(number, len(experiments))
        optimum = optima[name]
        legend.append(
            Line2D(
                [], [], linestyle="", label=runs[0].label or plain(name.replace("_", " ")), **style
            )
        )
        for run in runs:
            ax = axes[degrees.index(run.case["degree"])]
            history = run.history
            if "J" in history:
                way = positive([np.abs(history.J - optimum), run.estimator**2]) / optimum
                ax.plot(*way[:, :-1], linestyle="", markersize=2.5, alpha=0.4, **style)
            errors = [abs(history.cost - optimum), history.get("cost_error", np.nan)]
            result = positive(errors) / optimum
            ax.plot(*result, **RESULT_MARKER, **style)

    shown = np.concatenate([line.get_xydata() for ax in axes for line in ax.lines])
    limits = np.array([np.nanmin(shown) / 4, max(np.nanmax(shown), 1) * 4])
    for ax, degree in zip(axes, degrees, strict=True):
        for ratio, line in GUIDES.items():
            ax.plot(limits, ratio * limits, line, color="0.35", linewidth=0.8)
        ax.fill_between(limits, limits[0], limits, color="0.92", zorder=0)
        ax.text(0.96, 0.04, "understated", transform=ax.transAxes, ha="right", color="0.35")
        ax.set(title=f"Degree {degree}", xlabel="True error of $J$, relative")
        ax.set(xlim=limits, ylim=limits, box_aspect=1)
        log_scale(ax, "xy")
    axes[0].set(ylabel="Stated error, relative")
    for ratio, line in GUIDES.items():
        label = "stated = true" if ratio == 1 else f"stated = {ratio} × true"
        legend.append(Line2D([], [], linestyle=line, color="0.35", linewidth=0.8, label=label))
    legend_below(figure, [(handle, str(handle.get_label())) for handle in legend])
    letter(axes)
