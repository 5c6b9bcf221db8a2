"""Figures that compare runs: strategies, markings, and sweeps of any key."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
import numpy as np

from adareg.plots.convergence import order_guide
from adareg.plots.labels import by_example, example_name, name_label, number, value_label
from adareg.plots.lines import DASHES, Quantity, lines_of, plot
from adareg.plots.style import legend_below, letter, panels, series
from adareg.report.quantities import quantity, varying_keys
from adareg.storage.run import Run

RESULTS = ["solves", "n_vertices", "cumulative_unknowns", "cost"]
STOPPED = {"ha": "center", "va": "center", "color": "C1", "fontsize": "x-small"}
BEHIND_STOPPED = {"color": "white", "pad": 1}


def _relative_cost_error(run: Run) -> np.ndarray:
    """A run that is judged by J has one at every iteration, and any other at the last."""
    errors = run.estimator**2 if run.traits.is_judged_by_cost else np.full(run.n_solves, np.nan)
    errors[-1] = run.history.get("cost_error", np.nan)
    return errors / float(run.history.cost)


def comparison(figure: Figure, groups: list[list[Run]]) -> None:
    """Accuracy, the error of J, α_h and conditioning, against all the unknowns solved for."""
    examples = [[run for runs in example for run in runs] for example in by_example(groups)]
    rows: list[Quantity] = [_relative_cost_error, "alpha_h_mean"]
    if any(run.spectrum is not None for runs in groups for run in runs):
        rows.append("condition")
    axes = panels(figure, 1 + len(rows), len(examples), 1.95, sharex="col")
    for (top, *below), runs, lines in zip(axes.T, examples, lines_of(examples), strict=True):
        is_exact = all("error" in run.history for run in runs)
        # The estimator of a run that is judged by J is in another norm.
        alike = [line for line in lines if is_exact or not line.runs[0].traits.is_judged_by_cost]
        plot(top, alike or lines, "unknowns_solved_for", "error" if is_exact else "estimator", "xy")
        for ax, name in zip(below, rows, strict=True):
            plot(ax, lines, "unknowns_solved_for", name, log="xy")
        top.set(title=example_name(runs[0]))
        below[0].set(ylabel="Stated error of $J$, relative")
        below[-1].set(xlabel="Cumulative unknowns")
    legend_below(figure)
    letter(axes)


def work(figure: Figure, runs: list[Run]) -> None:
    """The Newton work against α. A cross is a run that failed."""
    results: dict[str, Callable[[Run], float]] = {
        "Unknowns solved for": lambda run: quantity(run, "unknowns_solved_for")[-1],
        "Newton steps in all": lambda run: run.history.linear_solves.sum(),
        "Final vertices": lambda run: run.last("n_vertices"),
    }
    axes = panels(figure, 1, len(results), 2.7)
    [lines] = lines_of([runs], ["alpha"])
    for ax, (title, result) in zip(axes[0], results.items(), strict=True):
        for line in lines:
            if failed := [run.alpha for run in line.runs if not run.converged]:
                label = f"{line.style['label']}: NOT CONVERGED".removeprefix(": ")
                marks = {"color": line.style["color"], "transform": ax.get_xaxis_transform()}
                ax.plot(failed, [0.96] * len(failed), "x", label=label, clip_on=False, **marks)
        plot(ax, lines, "alpha", partial(_if_converged, result), log="xy")
        ax.set(title=title)
    legend_below(figure)
    letter(axes)


def _if_converged(result: Callable[[Run], float], run: Run) -> float:
    return result(run) if run.converged else np.nan


def rates(figure: Figure, runs: list[Run]) -> None:
    """η_h against dim V_h, and the same with the optimal rate divided out."""

    def scaled(run: Run) -> np.ndarray:
        return np.asarray(run.history.eta_h * run.dim_V() ** (run.case["degree"] / run.dim))

    [axes] = panels(figure, 1, 2, 2.8)
    [lines] = lines_of([runs])
    plot(axes[0], lines, "dim_V", "eta_h", log="xy")
    plot(axes[1], lines, "dim_V", scaled, log="xy")
    order_guide(axes[0], runs[0], runs[0].history.eta_h, 0.6)
    axes[1].set(title=r"$\eta_h$ over the optimal rate")
    legend_below(figure)
    letter(axes, with_ylabels=True)


def regularisations(figure: Figure, groups: list[list[Run]]) -> None:
    """A column for each target. L² and energy differ in the units of α, so misfit is the axis."""
    examples = [[run for runs in example for run in runs] for example in by_example(groups)]
    rows: list[Quantity] = ["control_norm", lambda run: _relative_cost_error(run)[-1], "condition"]
    axes = panels(figure, len(rows), len(examples), 1.95)
    for column, lines in zip(axes.T, lines_of(examples, ["alpha"]), strict=True):
        for ax, name in zip(column, rows, strict=True):
            plot(ax, lines, "misfit", name, log="y")
        column[0].set(title=example_name(lines[0].runs[0]))
        column[1].set(ylabel="Error of $J$, relative")
    legend_below(figure)
    letter(axes)


def _ordered(runs: list[Run], key: str) -> list[object]:
    values = list({repr(run.setting(key)): run.setting(key) for run in runs}.values())
    are_numbers = all(isinstance(value, int | float) for value in values)
    return sorted(values, key=float if are_numbers else str)


def heatmap(figure: Figure, runs: list[Run]) -> None:
    """Over the first two keys that vary; a cell shows the median of its runs."""
    varying = sorted(runs[0].swept or varying_keys([runs]))
    keys = list(dict.fromkeys([*varying, "adapt.rho", "adapt.theta"]))[:2]
    columns, rows = (_ordered(runs, key) for key in keys)
    axes = panels(figure, 1, 3, 2.3)
    for ax, name in zip(axes[0], RESULTS, strict=False):
        cells: dict[tuple[int, int], list[float]] = {}
        for run in runs:
            place = rows.index(run.setting(keys[1])), columns.index(run.setting(keys[0]))
            cells.setdefault(place, []).append(quantity(run, name).ravel()[-1])
            if not run.converged:
                ax.text(place[1], place[0] + 0.3, "stopped", STOPPED, bbox=BEHIND_STOPPED)
        grid = np.full((len(rows), len(columns)), np.nan)
        for place, values in cells.items():
            grid[place] = np.median(values)
        image = ax.imshow(grid, cmap="viridis", norm=LogNorm(), aspect="auto")
        if max(grid.shape) > 6:
            figure.colorbar(image, ax=ax)
        else:
            for row, column in cells:
                value = grid[row, column]
                text = f"{value:.0f}" if value < 1e4 else f"{value / 1e3:.0f}k"
                colour = "black" if image.norm(value) > 0.6 else "white"
                ax.text(column, row, text, ha="center", va="center", color=colour, size="small")
        for axis, key, ticks in zip((ax.xaxis, ax.yaxis), keys, (columns, rows), strict=True):
            shown = range(0, len(ticks), 1 + len(ticks) // 7)
            axis.set_ticks(shown, [value_label(key, ticks[i]) for i in shown])
            axis.set_label_text(name_label(key))
        ax.set_title(name_label(name))
        ax.tick_params("x", labelrotation=20 if isinstance(columns[0], str) else 0)
        ax.grid(False)
    letter(axes)


def tradeoff(figure: Figure, runs: list[Run]) -> None:
    """What each α buys in ‖u − d‖, and what it costs in ‖f‖."""

    def of_misfit(run: Run) -> float:
        return float(run.results["misfit"] ** 2 / 2)

    def of_control(run: Run) -> float:
        """It counts the control's weight and its sparsity, which ‖f‖ does not."""
        return float(run.results.get("control_cost", run.results["cost"] - of_misfit(run)))

    axes = panels(figure, 1, 2, 2.8)
    curve, terms = axes[0]
    [lines] = lines_of([runs], ["alpha"])
    plot(curve, lines, "control_norm", "misfit", log="xy")
    for run in runs:
        point = run.results["control_norm"], run.results["misfit"]
        text = f"${number(run.alpha)}$"
        curve.annotate(text, point, (2, 2), textcoords="offset points", fontsize="small")
    curve.set(title=r"Trade-off, marked with $\alpha$")
    curve.margins(0.12)
    parts: dict[str, Quantity] = {"$J$": "cost", "misfit": of_misfit}
    parts["cost of the control"] = of_control
    for index, (label, part) in enumerate(parts.items()):
        looks = {"label": label, "ls": DASHES[index]} | (series(index) if len(lines) == 1 else {})
        restyled = [replace(line, style=line.style | looks) for line in lines]
        plot(terms, restyled, "alpha", part, "xy")
    terms.set(title="The cost and its terms")
    terms.legend(handles=terms.lines[:: len(lines)])
    if len(lines) > 1:
        curve.legend()
    letter(axes)
