"""Figures that compare runs: strategies, markings, and sweeps of any key."""

from collections.abc import Callable
from typing import Any

from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
import numpy as np

from adareg.plots import labels
from adareg.plots.convergence import order_guide
from adareg.plots.labels import DIM_V, ETA, ETA_H, key_label, run_labels, setting, value_label
from adareg.plots.style import legend_below, letter, log_scale, panels, positive, series
from adareg.storage.run import Run

METHODS = ["paper", "equidistribute", "fixed", "uniform mesh refinement", "uniform", "balanced"]
RESULTS: dict[str, Callable[[Run], float]] = {
    "Solves": lambda run: run.n_solves,
    "Final vertices": lambda run: run.last("n_vertices"),
    "Cumulative unknowns": lambda run: float(run.history.n_dofs.sum()),
    "Achieved $J$": lambda run: float(run.history.cost),
}
STOPPED = {"ha": "center", "va": "center", "color": "C1", "fontsize": 6}
BEHIND_STOPPED = {"color": "white", "pad": 1}


def _method(run: Run, key: str) -> str:
    return METHODS[3] if run.case["adapt"]["refine"] == "uniform" else str(run.case["adapt"][key])


def _style(method: str) -> dict[str, Any]:
    """A strategy of the user's own comes after the built-in ones."""
    return series([*METHODS, method].index(method)) | {"markevery": [-1], "label": method}


def comparison(figure: Figure, groups: list[list[Run]]) -> None:
    """Accuracy, the error of J, α_h and conditioning, against all the unknowns solved for."""
    examples = [[run for runs in example for run in runs] for example in labels.by_example(groups)]
    with_spectra = any(run.spectrum is not None for runs in groups for run in runs)
    axes = panels(figure, 3 + with_spectra, len(examples), 1.95)
    for (top, second, middle, *bottom), runs in zip(axes.T, examples, strict=True):
        exact = all("error" in run.history for run in runs)
        are_all_general = all(run.formulation == "general" for run in runs)
        for run in sorted(runs, key=lambda run: _style(_method(run, "strategy"))["color"]):
            is_general = run.formulation == "general"
            solves = run.history.get("linear_solves", 1)
            style = _style(_method(run, "strategy"))
            work = positive((solves * run.history.n_dofs).cumsum())
            if exact or is_general == are_all_general:
                top.plot(work, run.history.error if exact else run.estimator, **style)
            errors = run.estimator**2 if is_general else np.full(run.n_solves, np.nan)
            errors[-1] = run.history.get("cost_error", np.nan)
            second.plot(work, positive(errors / float(run.history.cost)), **style)
            middle.plot(work, run.history.alpha_h_mean, **style)
            if run.spectrum is not None:
                bottom[0].plot(work[run.spectrum.iteration], run.spectrum.condition, **style)
        top.set(title=labels.example_name(runs[0]), ylabel=labels.ERROR if exact else ETA)
        second.set(ylabel="Stated error of $J$, relative")
        middle.set(ylabel=r"Mean $\alpha_h$")
        for ax in bottom:
            ax.set(ylabel="Condition number")
        for ax in (second, middle, *bottom):
            ax.sharex(top)
    for ax in axes.flat:
        ax.set_xlabel("Cumulative unknowns")
        log_scale(ax, "xy")
    legend_below(figure, axes[1, 0])
    letter(axes)


def work(figure: Figure, runs: list[Run]) -> None:
    """The Newton work against α, for each way of treating α_h. A cross is a run that failed."""
    ways: dict[str, list[Run]] = {}
    for run in sorted(runs, key=lambda run: run.alpha):
        adapt = run.case["adapt"]
        name = f"lowered {adapt.get('lowering', 'by_cell').replace('_', ' ')}"
        ways.setdefault(
            r"$\alpha_h = \alpha$" if adapt["strategy"] == "fixed" else name, []
        ).append(run)
    results = {
        "Unknowns solved for": lambda run: run.work * run.last("n_dofs"),
        "Newton steps in all": lambda run: float(run.history.linear_solves.sum()),
        "Final vertices": RESULTS["Final vertices"],
    }
    axes = panels(figure, 1, len(results), 2.7)
    for ax, (title, result) in zip(axes[0], results.items(), strict=True):
        for index, (name, group) in enumerate(sorted(ways.items())):
            alphas = np.array([run.alpha for run in group])
            failed = np.array([not run.converged for run in group])
            values = np.where(failed, np.nan, list(map(result, group)))
            ax.plot(alphas, values, label=name, **series(index))
            if failed.any():
                marks = {"color": f"C{index}", "label": f"{name}: NOT CONVERGED", "clip_on": False}
                at_top = ax.get_xaxis_transform()
                ax.plot(alphas[failed], failed[failed] * 0.96, "x", transform=at_top, **marks)
        ax.set(title=title, xlabel=r"$\alpha$")
        log_scale(ax, "xy")
    legend_below(figure, axes[0, 0])
    letter(axes)


def rates(figure: Figure, runs: list[Run]) -> None:
    """η_h against dim V_h, and the same with the optimal rate divided out."""
    axes = panels(figure, 1, 2, 2.8)
    texts = [_method(run, "marking") for run in runs]
    texts = texts if len(set(texts)) == len(runs) else run_labels(runs)
    for index, (run, label) in enumerate(zip(runs, texts, strict=True)):
        size = positive(run.dim_V())
        eta = run.history.eta_h
        optimal = size ** (-run.case["degree"] / run.dim)
        for ax, values in zip(axes[0], (eta, eta / optimal), strict=True):
            ax.plot(size, values, label=label, **series(index, len(runs)))
    order_guide(axes[0, 0], runs[0], runs[0].history.eta_h, 0.6)
    for ax, title in zip(axes[0], (ETA_H, r"$\eta_h$ over the optimal rate"), strict=True):
        ax.set(title=title, xlabel=DIM_V)
        log_scale(ax, "xy")
    legend_below(figure, axes[0, 0])
    letter(axes)


def _ordered(runs: list[Run], key: str) -> list[object]:
    values = list({repr(setting(run, key)): setting(run, key) for run in runs}.values())
    return (
        sorted(values)
        if all(isinstance(value, int | float) for value in values)
        else sorted(values, key=str)
    )


def heatmap(figure: Figure, runs: list[Run]) -> None:
    """Over the first two keys that vary; a cell shows the median of its runs."""
    keys = list(dict.fromkeys([*labels.varying_keys(runs), "adapt.rho", "adapt.theta"]))[:2]
    columns, rows = (_ordered(runs, key) for key in keys)
    axes = panels(figure, 1, 3, 2.3)
    for ax, (title, result) in zip(axes[0], RESULTS.items(), strict=False):
        cells: dict[tuple[int, int], list[float]] = {}
        for run in runs:
            place = rows.index(setting(run, keys[1])), columns.index(setting(run, keys[0]))
            cells.setdefault(place, []).append(result(run))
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
                ax.text(column, row, text, ha="center", va="center", color=colour, fontsize=8)
        for axis, key, ticks in zip((ax.xaxis, ax.yaxis), keys, (columns, rows), strict=True):
            shown = range(0, len(ticks), 1 + len(ticks) // 7)
            axis.set_ticks(shown, [value_label(key, ticks[i]) for i in shown])
            axis.set_label_text(key_label(key))
        ax.set_title(title)
        ax.tick_params("x", labelrotation=20 * isinstance(columns[0], str))
        ax.grid(False)
    letter(axes)


def tradeoff(figure: Figure, runs: list[Run]) -> None:
    """What each α buys in ‖u − d‖, and what it costs in ‖f‖."""
    runs = sorted(runs, key=lambda run: run.alpha)
    alphas = [run.alpha for run in runs]
    misfits, norms = (
        [float(run.history[name]) for run in runs] for name in ("misfit", "control_norm")
    )
    axes = panels(figure, 1, 2, 2.8)
    curve, terms = axes[0]
    curve.plot(norms, misfits, **series(0))
    for alpha, point in zip(alphas, zip(norms, misfits, strict=True), strict=True):
        curve.annotate(
            f"${labels.number(alpha)}$", point, (2, 2), textcoords="offset points", fontsize=7
        )
    curve.set(xlabel=r"$\|f\|$", ylabel=r"$\|u - d\|$", title=r"Trade-off, marked with $\alpha$")
    curve.margins(0.12)
    terms.plot(alphas, [run.history.cost for run in runs], label="$J$", **series(0))
    # The rest of J counts the control's weight and its sparsity, which ‖f‖ does not.
    of_misfit = np.square(misfits) / 2
    of_control = [
        run.results.get("control_cost", run.results["cost"] - misfit)
        for run, misfit in zip(runs, of_misfit, strict=True)
    ]
    terms.plot(alphas, of_misfit, label="misfit", **series(1))
    terms.plot(alphas, of_control, label="cost of the control", **series(2))
    terms.set(xlabel=r"$\alpha$", title="The cost and its terms")
    terms.legend()
    for ax in axes[0]:
        log_scale(ax, "xy")
    letter(axes)


def sweep(figure: Figure, runs: list[Run]) -> None:
    """Every run's history, and the results against the key that has the most values."""
    key = max(labels.varying_keys(runs) or ["alpha"], key=lambda key: len(_ordered(runs, key)))
    values = _ordered(runs, key)
    numeric = all(isinstance(value, int | float) for value in values)
    x = [setting(run, key) if numeric else values.index(setting(run, key)) for run in runs]
    axes = panels(figure, 2, 3, 2.3)
    by_iteration, by_size, *others = axes.flat
    for index, (run, label) in enumerate(zip(runs, run_labels(runs), strict=True)):
        style = series(index, len(runs)) | {"markevery": [-1], "label": label}
        by_iteration.plot(run.history.iteration, positive(run.estimator), **style)
        by_size.plot(positive(run.dim_V()), positive(run.history.eta_h), **style)
        for ax, result in zip(others, RESULTS.values(), strict=True):
            ax.plot(x[index], result(run), **series(index, len(runs)))
    by_iteration.set(title=ETA, xlabel="Iteration")
    by_size.set(title=ETA_H, xlabel=DIM_V)
    log_scale(by_iteration)
    log_scale(by_size, "xy")
    for ax, title in zip(others, RESULTS, strict=True):
        ax.set(title=title, xlabel=key_label(key))
        if not numeric:
            texts = [value_label(key, value) for value in values]
            ax.set_xticks(range(len(values)), texts, rotation=25, ha="right")
        elif 0 < 20 * min(x) < max(x):
            log_scale(ax, "x")
        if 0 < 20 * ax.dataLim.y0 < ax.dataLim.y1:
            log_scale(ax)
    legend_below(figure, by_iteration)
    letter(axes)
