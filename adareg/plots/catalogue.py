"""The kinds of figure, and the function that draws each."""

from collections.abc import Callable

from matplotlib.figure import Figure
import numpy as np

from adareg.plots import conditioning, convergence, fields, frames, history, studies
from adareg.plots.answer.page import answer
from adareg.plots.convergence import stated_error
from adareg.plots.legends import finish, label_runs
from adareg.plots.lines import lines
from adareg.plots.style import WIDTH, flag_unconverged, letter, nothing_solved
from adareg.plots.sweep import sweep
from adareg.settings import config
from adareg.storage.run import Run
from pipeline_src.errors import InputError


def draw(figure: Figure, settings: config.Figure, experiments: dict[str, list[Run]]) -> None:
    """Draw a figure of a config, from the runs of each experiment."""
    if missing := [name for name in settings.experiments if not experiments.get(name)]:
        name = missing[0]
        raise InputError(f"figure: has no runs of {name}. Add --experiment {name} RUN.nc")
    if not settings.is_drawn:
        raise InputError("figure: the kind `table` has no picture. Ask for its file in tables/.")
    named = {name: experiments[name] for name in settings.experiments}
    all_runs = [run for group in named.values() for run in group]
    if settings.kind != "work":  # any other has nothing to show of a run that never solved
        solved = {name: [run for run in group if run.n_solves] for name, group in named.items()}
        named = {name: group for name, group in solved.items() if group}
    if not named:
        nothing_solved(figure, all_runs)
        return
    groups = list(named.values())
    runs = [run for group in groups for run in group]
    labels = settings.labels or {}
    labels = label_runs(runs, labels) if isinstance(labels, dict) else labels
    is_general = settings.kind == "fields" and runs[0].traits.is_judged_by_cost
    kind = "answer" if is_general else settings.kind
    kinds: dict[str, Callable[[], None]] = {
        "answer": lambda: answer(figure, runs[0]),
        "lines": lambda: lines(figure, runs, settings),
        "solution": lambda: fields.solution(figure, runs[0]),
        "history": lambda: history.history(figure, runs[0]),
        "stills": lambda: frames.stills(figure, runs[0], settings.stills),
        "fields": lambda: fields.final_fields(figure, runs[0], settings.control),
        "convergence": lambda: convergence.convergence(figure, groups, settings.y or ()),
        "uniform_conditioning": lambda: conditioning.uniform_conditioning(figure, runs),
        "conditioning": lambda: conditioning.conditioning(figure, runs),
        "comparison": lambda: studies.comparison(figure, groups),
        "rates": lambda: studies.rates(figure, runs),
        "heatmap": lambda: studies.heatmap(figure, runs),
        "tradeoff": lambda: studies.tradeoff(figure, runs),
        "work": lambda: studies.work(figure, runs),
        "sweep": lambda: sweep(figure, runs),
        "regularisations": lambda: studies.regularisations(figure, groups),
        "stated_error": lambda: stated_error(figure, named, settings.optima),
    }
    kinds[kind]()
    if kind not in ("answer", "work"):  # they say so themselves
        flag_unconverged(figure, all_runs)
    finish(figure, settings, labels)


def overview(figure: Figure, run: Run, iteration: int | None) -> None:
    """The answer, or for a given iteration the history above its fields."""
    if iteration is None:
        answer(figure, run)
        return
    heights = [4.4, 2.3 * fields.rows(run)]
    figure.set_size_inches(WIDTH * 0.4 * fields.columns(run), sum(heights))
    upper, lower = figure.subfigures(2, squeeze=False, height_ratios=heights)[:, 0]
    history_axes = upper.subplots(2, 2).ravel()
    field_axes = lower.subplots(fields.rows(run), fields.columns(run), squeeze=False)
    history.draw_history(history_axes, run)
    fields.draw_fields(field_axes, run, iteration)
    letter(np.concatenate([history_axes, field_axes.ravel()]))
    flag_unconverged(figure, [run])
