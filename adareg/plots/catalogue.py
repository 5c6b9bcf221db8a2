"""A figure from its settings: its kind, and any title, legend and width of the user's."""

from collections.abc import Callable
from contextlib import suppress
import re

from matplotlib.figure import Figure
from matplotlib.legend import Legend
import numpy as np

from adareg.plots import convergence, fields, frames, history, studies
from adareg.plots.answer import answer
from adareg.plots.convergence import stated_error
from adareg.plots.labels import typeset
from adareg.plots.lines import lines
from adareg.plots.style import WIDTH, flag_unconverged, legend_below, letter
from adareg.settings import config
from adareg.storage.run import Run
from pipeline_src.errors import InputError


def _names(run: Run, others: list[Run]) -> list[object]:
    """What `labels` may call a run: its name, a value in which it differs, or its experiment."""
    keys = [*run.swept, *run.settings]
    differing = (key for key in keys if any(r.setting(key) != run.setting(key) for r in others))
    values = list(map(run.shown, differing))
    functions = [value.rpartition(":")[2] for value in values if isinstance(value, str)]
    return [run.name, *values, *functions, run.experiment]


def label_runs(runs: list[Run], labels: dict[str, str]) -> dict[str, str]:
    """Give the runs their labels before they are drawn. Returns those that name no run."""
    spelled: dict[object, str] = {}
    for key in labels:
        spelled |= dict.fromkeys([key, key.title() if key in ("true", "false") else key], key)
        with suppress(ValueError):
            spelled[float(key)] = key
    unused = dict(labels)
    for run in runs if labels else ():
        keys = dict.fromkeys(spelled[name] for name in _names(run, runs) if name in spelled)
        run.label = ", ".join(typeset(labels[key]) for key in keys)
        unused = {key: text for key, text in unused.items() if key not in keys}
    return unused


def _bare(text: str) -> str:
    return re.sub(r"[\s$\\{}]", "", text)


def finish(figure: Figure, settings: config.Figure, labels: dict[str, str] | list[str]) -> None:
    """`labels` replace the legends' texts: by those texts, or in their order."""
    texts = [text for legend in figure.findobj(Legend) for text in legend.get_texts()]
    present = list(dict.fromkeys(_bare(text.get_text()) for text in texts))
    if isinstance(labels, list) and len(labels) == len(present):
        labels = dict(zip(present, labels, strict=True))
    if isinstance(labels, list) or not {*map(_bare, labels)} <= {*present}:
        problem = f"do not fit the legend, whose {len(present)} texts are: {'; '.join(present)}"
        raise InputError(f"figure: labels: {problem}. Give one for each, or name those to replace.")
    replaced = {_bare(old): typeset(new) for old, new in labels.items()}
    for text in texts:
        text.set_text(replaced.get(_bare(text.get_text()), text.get_text()))
    if settings.width:
        width, height = figure.get_size_inches()
        # The text keeps its size, so the height shrinks less than the width.
        figure.set_size_inches(settings.width, height * (settings.width / width) ** 0.5)
    for legend in list(figure.legends) if labels or settings.width else ():
        legend.remove()
        shown = [text.get_text() for text in legend.get_texts()]
        legend_below(figure, list(zip(legend.legend_handles, shown, strict=True)))
    if settings.title:
        warning = figure.get_suptitle()  # no title may hide that
        figure.suptitle("\n".join(filter(None, [typeset(settings.title), warning])))


def draw(figure: Figure, settings: config.Figure, experiments: dict[str, list[Run]]) -> None:
    if missing := [name for name in settings.experiments if not experiments.get(name)]:
        name = missing[0]
        raise InputError(f"figure: has no runs of {name}. Add --experiment {name} RUN.nc")
    named = {name: experiments[name] for name in settings.experiments}
    groups = [experiments[name] for name in settings.experiments]
    runs = [run for group in groups for run in group]
    for run in runs if settings.kind != "work" else []:
        run.require_iterations()
    labels = settings.labels or {}
    labels = label_runs(runs, labels) if isinstance(labels, dict) else labels
    is_general = settings.kind == "fields" and runs[0].traits.is_judged_by_cost
    kind = "answer" if is_general else settings.kind
    kinds: dict[str, Callable[[], None]] = {
        "answer": lambda: answer(figure, runs[0]),
        "lines": lambda: lines(figure, runs, str(settings.x), settings.y or [], settings.hue),
        "solution": lambda: fields.solution(figure, runs[0]),
        "history": lambda: history.history(figure, runs[0]),
        "stills": lambda: frames.stills(figure, runs[0], settings.stills),
        "fields": lambda: fields.final_fields(figure, runs[0], settings.control),
        "convergence": lambda: convergence.convergence(figure, groups),
        "uniform_conditioning": lambda: studies.uniform_conditioning(figure, runs),
        "conditioning": lambda: studies.conditioning(figure, runs),
        "comparison": lambda: studies.comparison(figure, groups),
        "rates": lambda: studies.rates(figure, runs),
        "heatmap": lambda: studies.heatmap(figure, runs),
        "tradeoff": lambda: studies.tradeoff(figure, runs),
        "work": lambda: studies.work(figure, runs),
        "sweep": lambda: studies.sweep(figure, runs),
        "regularisations": lambda: studies.regularisations(figure, groups),
        "stated_error": lambda: stated_error(figure, named, settings.optima),
    }
    kinds[kind]()
    if kind not in ("answer", "work"):  # they say so themselves
        flag_unconverged(figure, runs)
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
