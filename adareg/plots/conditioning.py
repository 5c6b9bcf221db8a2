"""Condition numbers and extreme eigenvalues. One that did not converge is NaN, and leaves a gap."""

from matplotlib.figure import Figure
import numpy as np

from adareg.plots import style
from adareg.plots.labels import DIM_V, ETA_ALPHA, ETA_H, number, run_labels
from adareg.storage.run import Run
from pipeline_src.errors import InputError

QUANTITIES = {
    "condition": "Condition number",
    "lambda_max": r"Largest $|\lambda|$",
    "lambda_min": r"Smallest $|\lambda|$",
}


def _note_gaps(figure: Figure, runs: list[Run]) -> None:
    gaps = 0
    for run in runs:
        if run.spectrum is None:
            raise InputError(f"{run.path}: has no eigenvalues. Pass its file to --spectra.")
        gaps += int((~run.spectrum.converged).sum())
    if gaps:
        figure.suptitle(
            f"Left out: {gaps} iteration(s) whose eigenvalues did not converge", color="C1"
        )


def uniform_conditioning(figure: Figure, runs: list[Run]) -> None:
    """Against the mesh size, a curve for each α."""
    _note_gaps(figure, runs)
    axes = style.panels(figure, 1, 3, 2.5)
    dim = runs[0].dim
    alphas = sorted({run.alpha for run in runs}, reverse=True)
    powers = {"condition": -2, "lambda_max": dim - 2, "lambda_min": dim}
    for ax, (name, title) in zip(axes[0], QUANTITIES.items(), strict=True):
        for index, alpha in enumerate(alphas):
            own = sorted((r for r in runs if r.alpha == alpha), key=lambda r: r.last("n_cells"))
            h = [run.last("n_cells") ** (-1 / dim) for run in own]
            values = [run.last_of_spectrum(name) for run in own]
            label = rf"$\alpha = {number(alpha)}$"
            ax.plot(h, values, label=label, mfc="none", **style.series(index, len(alphas)))
        label = "$h$" if powers[name] == 1 else f"$h^{{{powers[name]}}}$"
        style.slope_guide(
            ax, h, values, powers[name], label, {"condition": 5, "lambda_max": 1.6}.get(name, 0.25)
        )
        ax.set(xlabel="$h$", title=title)
        style.log_scale(ax, "xy")
    style.legend_below(figure, axes[0, 0])
    style.letter(axes)


def conditioning(figure: Figure, runs: list[Run]) -> None:
    """Along each run, against dim V_h; the marker is at its last iteration."""
    _note_gaps(figure, runs)
    figure.set_size_inches(6.5, 4.6)
    mosaic = figure.subplot_mosaic("aabbcc;.ddee.")
    axes = np.array(list(mosaic.values()))
    titles = QUANTITIES | {"eta_h": ETA_H, "eta_alpha": ETA_ALPHA}
    for ax, (name, title) in zip(axes, titles.items(), strict=True):
        for index, (run, label) in enumerate(zip(runs, run_labels(runs), strict=True)):
            data = run.spectrum if name in QUANTITIES and run.spectrum is not None else run.history
            x, y = style.positive(run.dim_V(data)), style.positive(data[name])
            ax.plot(x, y, label=label, markevery=[-1], **style.series(index, len(runs)))
        if name in ("condition", "eta_h", "lambda_min"):
            slope = {"condition": 2 / run.dim, "eta_h": -run.case["degree"] / run.dim}.get(name, -1)
            style.slope_guide(ax, x, y, slope, f"slope ${slope:.2g}$", 0.15 if slope > 0 else 4)
        ax.set(xlabel=DIM_V, title=title)
        style.log_scale(ax, "xy")
    style.legend_below(figure, axes[0])
    style.letter(axes)
