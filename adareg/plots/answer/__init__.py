"""A run's answer on one screen: the control, its state and the miss, and below them its history."""

from matplotlib.figure import Figure
import numpy as np

from adareg.plots.answer import below, curves, pictures
from adareg.plots.answer.scene import Scene
from adareg.plots.labels import number
from adareg.plots.style import house_style
from adareg.report.cost import percent
from adareg.storage.run import Run

SIZE = (12.8, 8.0)
"""In inches: the shape of a laptop's screen."""
ON_SCREEN = {
    "font.size": 12,
    "axes.titlesize": "large",
    "legend.fontsize": "medium",
    "lines.linewidth": 1.6,
    "lines.markersize": 5,
    "hatch.linewidth": 0.5,
}
HISTORY_HEIGHT = 2.0
"""In inches."""
NUMERICAL = (
    "The errors are numerical, against this problem's exact optimum. "
    "They are not what the data leave open."
)


def _title(run: Run) -> str:
    results = run.results
    cost = results["cost"]
    error = results.get("cost_error", np.nan)
    parts = [f"$J = {number(cost)}$" if np.isfinite(cost) else "No control was reached"]
    if np.isfinite(error):
        parts[0] += rf"$\,\pm\,{number(float(f'{error:.2g}'))}$"
        parts[0] += f" ({percent(error / cost)})" if error < cost else ""
    if np.isfinite(of_control := results.get("control_error", np.nan)):
        parts.append(f"numerical error of the control about {percent(of_control)}")
    from_noise = " from the noise" * isinstance(run.case["alpha"], dict)
    parts.append(rf"$\alpha = {number(float(f'{run.alpha:.3g}'))}${from_noise}")
    return ("" if run.converged else f"NOT CONVERGED ({run.status})\n") + ",   ".join(parts)


def answer(figure: Figure, run: Run) -> None:
    scene = Scene(run)
    with house_style(ON_SCREEN):
        height = curves.HEIGHT if run.dim == 1 else pictures.height(scene, SIZE[0])
        height = min(height, SIZE[1] - HISTORY_HEIGHT)
        figure.set_size_inches(SIZE[0], height + HISTORY_HEIGHT)
        figure.suptitle(_title(run), fontsize="x-large", color="black" if run.converged else "C1")
        rows = figure.subfigures(2, height_ratios=[height, HISTORY_HEIGHT], squeeze=False)
        upper, lower = rows[:, 0]
        if np.isfinite(run.results.get("control_error", np.nan)):
            upper.suptitle(NUMERICAL, fontsize="medium", color="0.3")
        keys = (curves if run.dim == 1 else pictures).draw(upper, scene)
        if keys:
            upper.legend(list(keys.values()), list(keys), loc="outside lower center", ncols=5)
        below.draw(lower, scene)
