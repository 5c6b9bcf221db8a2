"""A user's own legend, title and width for a figure."""

from contextlib import suppress
import re

from matplotlib.figure import Figure
from matplotlib.legend import Legend

from adareg.plots.labels import typeset
from adareg.plots.style import legend_below
from adareg.report.quantities import differing_keys
from adareg.settings import config
from adareg.storage.run import Run
from pipeline_src.errors import InputError


def _names(run: Run, differing: list[str]) -> list[object]:
    """What `labels` may call a run: its name, a value in which it differs, or its experiment."""
    values = [run.shown(key) for key in (*run.swept, *run.settings) if key in differing]
    functions = [value.rpartition(":")[2] for value in values if isinstance(value, str)]
    return [run.name, *values, *functions, run.experiment]


def label_runs(runs: list[Run], labels: dict[str, str]) -> dict[str, str]:
    """Give the runs their labels before they are drawn. Returns those that name no run."""
    if not labels:
        return {}
    spelled: dict[object, str] = {}
    for key in labels:
        spelled |= dict.fromkeys([key, key.title() if key in ("true", "false") else key], key)
        with suppress(ValueError):
            spelled[float(key)] = key
    unused = dict(labels)
    differing = differing_keys(runs, {key for run in runs for key in (*run.swept, *run.settings)})
    for run in runs:
        keys = dict.fromkeys(spelled[name] for name in _names(run, differing) if name in spelled)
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
        raise InputError(
            f"figure: labels: do not fit the legend, whose {len(present)} texts are: "
            f"{'; '.join(present)}. Give one for each, or name those to replace."
        )
    replaced = {_bare(old): typeset(new) for old, new in labels.items()}
    for text in texts:
        text.set_text(replaced.get(_bare(text.get_text()), text.get_text()))
    if settings.width:
        width, height = figure.get_size_inches()
        # The text keeps its size, so the height shrinks less than the width.
        figure.set_size_inches(settings.width, height * (settings.width / width) ** 0.5)
    if labels or settings.width:
        for legend in list(figure.legends):
            legend.remove()
            shown = [text.get_text() for text in legend.get_texts()]
            legend_below(figure, list(zip(legend.legend_handles, shown, strict=True)))
    if settings.title:
        warning = figure.get_suptitle()  # no title may hide that
        figure.suptitle("\n".join(filter(None, [typeset(settings.title), warning])))
