"""L² and energy regularisation side by side. Their α differ in units, so misfit is the axis."""

from collections.abc import Callable

from matplotlib.figure import Figure
import numpy as np

from adareg.plots.labels import by_example, example_name, plain
from adareg.plots.style import legend_below, letter, log_scale, panels, positive, series
from adareg.storage.run import Run

NAMES = {
    False: r"$\frac{1}{2}\alpha\,\|f\|^2$",
    True: r"$\frac{1}{2}\alpha\,\|\nabla u\|^2$ (energy)",
}
RESULTS: dict[str, Callable[[Run], float]] = {
    r"$\|f\|$": lambda run: float(run.history.control_norm),
    "Error of $J$, relative": lambda run: float(
        run.history.get("cost_error", np.nan) / run.history.cost
    ),
    "Condition number": lambda run: run.last_of_spectrum("condition"),
}


def regularisations(figure: Figure, groups: list[list[Run]]) -> None:
    """A column for each target, and in it a line for each experiment, over its values of α."""
    examples = by_example(groups)
    axes = panels(figure, len(RESULTS), len(examples), 1.95)
    for column, experiments in zip(axes.T, examples, strict=True):
        first = experiments[0][0]
        column[0].set(
            title=plain(first.case.get("target", {}).get("expression", example_name(first)))
        )
        for experiment in experiments:
            runs = sorted(experiment, key=lambda run: run.alpha)
            is_energy = runs[0].formulation == "energy"
            misfits = [float(run.history.misfit) for run in runs]
            for ax, (label, result) in zip(column, RESULTS.items(), strict=True):
                values = positive([result(run) for run in runs])
                ax.plot(misfits, values, label=NAMES[is_energy], **series(int(is_energy)))
                ax.set(xlabel=r"$\|u - d\|$", ylabel=label)
        for ax in column:
            log_scale(ax)
            ax.set_xlim(left=0)
    legend_below(figure, axes[0, 0])
    letter(axes)
