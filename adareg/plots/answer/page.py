"""A run's answer on one screen: the control, its state and the miss, and below them its history."""

from collections.abc import Callable

from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
import numpy as np

from adareg.plots.answer import curves, pictures
from adareg.plots.answer.scene import NOTHING, Scene
from adareg.plots.history import draw_errors, draw_mesh_size, draw_ranges
from adareg.plots.labels import number, plain
from adareg.plots.style import house_style
from adareg.report.cost import bound_reached, percent
from adareg.storage.run import Run

MAX_NAMED = 8
"""The most actuators whose bars can carry their names."""
SIZE = (12.8, 8.0)
"""In inches: the shape of a laptop's screen."""
HISTORY_HEIGHT = 2.0
"""In inches."""
NUMERICAL = "The errors are numerical, against {optimum}. They are not what the data leave open."


def _settings(ax: Axes, scene: Scene) -> None:
    names = scene.results["actuator"]
    q = scene.results["q"]
    sides = [bound_reached(scene.run.case, *pair) for pair in zip(names, q, strict=True)]
    hatches = [{"lower": "..", "upper": "////"}.get(side or "", "") for side in sides]
    bars = ax.barh(np.arange(len(q)) + 1, q, color="#f0a860", edgecolor="0.2", hatch=hatches)
    ax.set(title="Settings", ylim=(len(q) + 0.6, 0.4))
    if len(q) <= MAX_NAMED:
        size = "small" if len(q) <= MAX_NAMED / 2 else "xx-small"
        ax.set_yticks(np.arange(len(q)) + 1, map(plain, names), fontsize=size)
        ax.grid(False)
        remarks = (f", {side} bound" if side else "" for side in sides)
        labels = list(map("{:.4g}{}".format, q, remarks))
        ax.bar_label(bars, labels, padding=3, fontsize=size)
        ax.margins(x=0.9 if any(sides) else 0.35)


def _control_along_its_wall(ax: Axes, scene: Scene) -> None:
    wall, f = scene.controlled
    ax.plot(*wall.curve(f), color="C1")
    control = scene.run.case["control"]
    bounds = [control.get("lower"), control.get("upper"), 0.0 if "sparsity" in control else None]
    held_at = [bound for bound in bounds if isinstance(bound, float)]
    is_held = np.isclose(f[:, :, None], held_at, 0, NOTHING * np.abs(f).max()).all(1).any(1)
    if is_held.any():
        held = np.where(is_held[:, None], f, np.nan)
        ax.plot(*wall.curve(held), "k", lw=3.5, label="held at a bound")
        ax.legend(fontsize="small")
    ax.set(title="Control $f$ along its wall", xlabel=wall.along()[1])


def _state_along_its_wall(ax: Axes, scene: Scene) -> None:
    wall = scene.observed
    assert wall
    ax.plot(*wall.curve(scene.results["observed/u"]), label="$u$")
    ax.plot(*wall.curve(scene.results["observed/target"]), "--", color="0.15", label="target $d$")
    ax.legend(fontsize="small", labelspacing=0.1)
    ax.set(title="State $u$ along the observed wall", xlabel=wall.along()[1])


def _strip_below(figure: SubFigure, scene: Scene) -> None:
    """Any settings, the control and the state along their walls, and how the run got there."""
    of_answer: list[Callable[[Axes, Scene], None]] = [_settings] if scene.run.has_actuators else []
    if scene.on_boundary and scene.mesh.dim == 2 and scene.controlled[1].size:
        of_answer.append(_control_along_its_wall)
    if scene.observed and scene.mesh.dim == 2:
        of_answer.append(_state_along_its_wall)
    history = scene.run.history
    of_history = [draw_errors, draw_mesh_size]
    if len(of_answer) < 2 and (history.alpha_h_max > history.alpha_h_min).any():
        of_history.append(draw_ranges)
    widths = [1.6] * len(of_answer) + [1] * len(of_history)
    axes = figure.subplots(1, len(widths), width_ratios=widths)
    for ax, panel in zip(axes, of_answer, strict=False):
        panel(ax, scene)
    for ax, panel_of_history in zip(axes[len(of_answer) :], of_history, strict=True):
        panel_of_history(ax, scene.run)
        if len(ax.lines) > 1:
            ax.legend(fontsize="small", labelspacing=0.1, handlelength=1.4)
    for ax in axes:
        ax.set_title(ax.get_title("left"), fontsize="medium")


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
    from_noise = " from the noise" if isinstance(run.case["alpha"], dict) else ""
    parts.append(rf"$\alpha = {number(float(f'{run.alpha:.3g}'))}${from_noise}")
    return ("" if run.converged else f"NOT CONVERGED ({run.status})\n") + ",   ".join(parts)


def answer(figure: Figure, run: Run) -> None:
    """Draw the whole page, and give the figure its size."""
    scene = Scene(run)
    with house_style("screen"):
        height = curves.HEIGHT if run.dim == 1 else pictures.height(scene, SIZE[0])
        height = min(height, SIZE[1] - HISTORY_HEIGHT)
        figure.set_size_inches(SIZE[0], height + HISTORY_HEIGHT)
        figure.suptitle(_title(run), fontsize="x-large", color="black" if run.converged else "C1")
        rows = figure.subfigures(2, height_ratios=[height, HISTORY_HEIGHT], squeeze=False)
        upper, lower = rows[:, 0]
        if np.isfinite(run.results.get("control_error", np.nan)):
            is_local = "last_concavity" in run.results
            optimum = "a local optimum" if is_local else "this problem's exact optimum"
            upper.suptitle(NUMERICAL.format(optimum=optimum), fontsize="medium", color="0.3")
        keys = (curves if run.dim == 1 else pictures).draw(upper, scene)
        if keys:
            upper.legend(list(keys.values()), list(keys), loc="outside lower center", ncols=5)
        _strip_below(lower, scene)
