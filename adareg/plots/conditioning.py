"""Figures of the extreme eigenvalues and the condition number."""

from dataclasses import replace

from matplotlib.figure import Figure
import numpy as np

from adareg.plots.lines import Line, lines_of, plot
from adareg.plots.style import MARKERS, WIDTH, legend_below, letter, panels, series, slope_guide
from adareg.report.orders import mesh_keys
from adareg.storage.run import Run
from pipeline_src.errors import InputError


def _note_gaps(figure: Figure, runs: list[Run]) -> None:
    """An eigenvalue that did not converge is NaN, and leaves a gap."""
    gaps = 0
    for run in runs:
        if run.spectrum is None:
            raise InputError(f"{run.path}: has no eigenvalues. Pass its file to --spectra.")
        gaps += int((~run.spectrum.converged).sum())
    if gaps:
        title = f"Left out: {gaps} iteration(s) whose eigenvalues did not converge"
        figure.suptitle(title, color="C1")


def _coloured_by_alpha(lines: list[Line]) -> list[Line]:
    """If α tells them apart, every second decade has a look that is the same in all figures."""
    slots = [round(-np.log10(line.runs[0].alpha or 100) / 2) % len(MARKERS) for line in lines]
    if len(lines) == 1 or len(set(slots)) < len(lines):
        return lines
    return [replace(a, style=a.style | series(n)) for a, n in zip(lines, slots, strict=True)]


def uniform_conditioning(figure: Figure, runs: list[Run]) -> None:
    """Against the mesh size, a line for each α or whatever else differs."""
    _note_gaps(figure, runs)
    axes = panels(figure, 1, 3, 2.5)
    dim = runs[0].dim
    [lines] = lines_of([runs], mesh_keys(runs) or ["domain.cells"])
    lines = _coloured_by_alpha(lines)
    powers = {"condition": -2, "lambda_max": dim - 2, "lambda_min": dim}
    for ax, (name, power) in zip(axes[0], powers.items(), strict=True):
        plot(ax, lines, "h", name, log="xy")
        h, values = ax.lines[0].get_xydata().T
        shift = {"condition": 5, "lambda_max": 1.6}.get(name, 0.25)
        slope_guide(ax, h, values, power, "$h$" if power == 1 else f"$h^{{{power}}}$", shift)
    legend_below(figure)
    letter(axes, with_ylabels=True)


def conditioning(figure: Figure, runs: list[Run]) -> None:
    """Along each run, against dim V_h; the marker is at its last iteration."""
    _note_gaps(figure, runs)
    figure.set_size_inches(WIDTH, 4.6)
    axes = np.array(list(figure.subplot_mosaic("aabbcc;.ddee.").values()))
    lines = _coloured_by_alpha(lines_of([runs])[0])
    dim = runs[0].dim
    slopes = {"condition": 2 / dim, "lambda_min": -1, "eta_h": -runs[0].case["degree"] / dim}
    names = ["condition", "lambda_max", "lambda_min", "eta_h", "eta_alpha"]
    for ax, name in zip(axes, names, strict=True):
        plot(ax, lines, "dim_V", name, log="xy")
        if slope := slopes.get(name):
            x, y = ax.lines[-1].get_xydata().T
            slope_guide(ax, x, y, slope, f"slope ${slope:.2g}$", 0.15 if slope > 0 else 4)
    legend_below(figure)
    letter(axes, with_ylabels=True)
