"""How the estimators behave as h, α or α_h alone is varied."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
import numpy as np

from adareg.plots import labels, style
from adareg.plots.labels import DIM_V, ERROR, ETA, ETA_ALPHA, ETA_H, by_example, number
from adareg.storage.run import Run


def order_guide(ax: Axes, run: Run, y: np.ndarray, shift: float) -> None:
    """The optimal rate against dim V_h."""
    k = run.case["degree"]
    dim = run.dim
    power = f"{k // dim}" if k % dim == 0 else f"{k}/{dim}"
    style.slope_guide(ax, run.dim_V(), y, -k / dim, f"slope $-{power}$", shift)


def _against_mesh(ax: Axes, runs: list[Run]) -> None:
    for run in runs:
        history = run.history
        ax.plot(style.positive(run.dim_V()), history.eta_h, label=ETA_H, **style.series(0))
        if "error" in history:
            ax.plot(style.positive(run.dim_V()), history.error, label=ERROR, **style.series(1))
    order_guide(ax, run, history.get("error", history.eta_h), 0.25)
    ax.set(
        xlabel=DIM_V, title=rf"{labels.example_name(run)}, $\alpha = {number(run.case['alpha'])}$"
    )
    style.log_scale(ax, "xy")


def _against_alpha(ax: Axes, runs: list[Run]) -> None:
    effectivities = [run.effectivity[-1] for run in runs]
    ax.plot(
        [run.alpha for run in runs], effectivities, label=f"{ETA_H} / {ERROR}", **style.series(0)
    )
    style.effectivity_guide(ax)
    ax.set(xlabel=r"$\alpha$", title="Effectivity")
    ax.set_ylim(np.nanmin([4.5, *effectivities]) - 0.02, np.nanmax([5.3, *effectivities]) + 0.02)
    style.log_scale(ax, "x")


def _against_alpha_h(ax: Axes, runs: list[Run]) -> None:
    for run in runs:
        history = run.history
        excess = style.positive(history.alpha_h_max - run.alpha)
        ax.plot(excess, history.eta_h, label=ETA_H, color="C0")
        if "error" in history:
            ax.plot(excess, history.error, label=ERROR, color="C1")
        ax.plot(excess, style.positive(history.eta_alpha), label=ETA_ALPHA, color="C2")
        ax.plot(excess, run.estimator, ":", label=ETA, color="black")
    ax.set(
        xlabel=r"$\alpha_h - \alpha$", title=rf"Uniform $\alpha_h \to {number(run.case['alpha'])}$"
    )
    style.log_scale(ax, "xy")
    ax.invert_xaxis()


def convergence(figure: Figure, groups: list[list[Run]]) -> None:
    """A row for each target and a panel for each experiment, against whatever it varies."""
    examples = by_example(groups)
    axes = style.panels(figure, len(examples), max(map(len, examples)), 2.2)
    for row, example in zip(axes, examples, strict=True):
        for ax, runs in zip(row, example, strict=False):
            if len({run.alpha for run in runs}) > 1:
                _against_alpha(ax, runs)
            elif runs[0].case["adapt"]["refine"] == "none" and runs[0].n_solves > 1:
                _against_alpha_h(ax, runs)
            else:
                _against_mesh(ax, runs)
            unique = dict(zip(*reversed(ax.get_legend_handles_labels()), strict=True))
            ax.legend(unique.values(), unique.keys())
        for ax in row[len(example) :]:
            ax.set_visible(False)
    style.letter(axes)
