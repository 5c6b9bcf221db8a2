"""A user's own legend, title and width for a figure."""

import re

from matplotlib.figure import Figure
from matplotlib.legend import Legend

from adareg.plots.labels import typeset
from adareg.plots.style import legend_below
from adareg.report.labels import labelled
from adareg.settings import config
from adareg.storage.run import Run
from pipeline_src.errors import InputError


def label_runs(runs: list[Run], labels: dict[str, str]) -> dict[str, str]:
    """Give the runs their labels before they are drawn. Returns those that name no run."""
    used: set[str] = set()
    for run, entries in labelled(runs, labels).items():
        run.label = ", ".join(typeset(labels[entry]) for entry in entries)
        used.update(entries)
    return {entry: text for entry, text in labels.items() if entry not in used}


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
