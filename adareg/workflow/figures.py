"""The figures of a config: its own, and standard ones for the experiments that those leave out."""

from collections.abc import Mapping
from dataclasses import dataclass
import json
from typing import get_args

from adareg.report.quantities import QUANTITIES
from adareg.report.runs_table import COLUMNS
from adareg.settings.config import Config, Figure, OfOneRun
from adareg.settings.document import Document, flatten
from adareg.settings.sweep import Combination
from adareg.settings.validation import suggestion
from adareg.workflow.captions import settings_in_words

STANDARD_CAPTIONS = {
    "history": "Estimators, the range of α_h and the size of the mesh, by iteration.",
    "fields": "The control and the state at the last iteration.",
    "sweep": "Every run's history, and the results against the swept values.",
    "conditioning": "Condition number, extreme eigenvalues and estimators against dim V_h.",
}


type Experiments = Mapping[str, Mapping[str, Combination]]


@dataclass(frozen=True)
class PlannedFigure:
    """A figure with the runs that it shows."""

    settings: Figure
    runs: dict[str, list[str]]
    """Run names by experiment."""
    caption: str

    @property
    def spec(self) -> str:
        """The settings that change the picture, as the JSON that `adareg figure` takes."""
        return json.dumps(self.settings.model_dump(exclude={"caption", "paper"}), sort_keys=True)


def _standard_figures(config: Config) -> dict[str, Figure]:
    drawn = {
        name for figure in config.figures.values() if figure.is_drawn for name in figure.experiments
    }
    figures = {}
    for name in config.experiments.keys() - drawn:
        experiment = config.experiments[name]
        kinds = ["sweep"] if experiment.sweep else ["history", "fields"]
        if experiment.spectra != "none":
            kinds.append("conditioning")
        for kind in kinds:
            settings = {"kind": kind, "experiments": [name], "caption": STANDARD_CAPTIONS[kind]}
            figures[f"{name}_{kind}"] = Figure.model_validate(settings)
    return figures


def _check(
    name: str, figure: Figure, config: Config, runs: Experiments, document: Document
) -> None:
    key = ("figures", name, "experiments")
    for experiment in figure.experiments:
        if experiment not in runs:
            raise document.error(
                key,
                f"there is no experiment `{experiment}`. "
                f"{suggestion(experiment, runs)} Or remove the figure.",
            )
        if figure.needs_spectra and config.experiments[experiment].spectra == "none":
            raise document.error(key, f"needs eigenvalues. Set `spectra: all` in {experiment}.")
    if figure.kind in get_args(OfOneRun) and len(figure.experiments) > 1:
        raise document.error(key, f"`{figure.kind}` draws one experiment. Name just one.")
    if figure.kind in ("lines", "convergence", "table"):
        own = [run for experiment in figure.experiments for run in runs[experiment].values()]
        cases = (flatten(run.case.model_dump(exclude_none=True)) | run.swept for run in own)
        keys = sorted({key for case in cases for key in case} | {"experiment"})
        named = {
            "x": ([figure.x], QUANTITIES),
            "y": (figure.y, QUANTITIES),
            "columns": (figure.columns, [*COLUMNS, *QUANTITIES]),
            "hue": ([figure.hue], []),
            "split": ([figure.split], []),
        }
        for setting, (names, results) in named.items():
            if results and any(run.case.record for run in own):
                continue  # only a run can tell what it records
            for given in filter(None, names or ()):
                if given not in (known := results + keys):
                    problem = f"the runs have no `{given}`. {suggestion(given, known)}"
                    raise document.error(("figures", name, setting), problem)


def _planned(figure: Figure, names: dict[str, list[str]], runs: Experiments) -> PlannedFigure:
    caption = figure.caption
    if figure.paper:
        cases = {name: [runs[name][run].case for run in own] for name, own in names.items()}
        caption = f"{caption} {settings_in_words(cases)}".strip()
    return PlannedFigure(figure, names, caption)


def planned_figures(
    config: Config, runs: Experiments, document: Document
) -> dict[str, PlannedFigure]:
    """By name. A kind that draws one run gives a figure for each of a sweep."""
    planned = {}
    for name, figure in sorted((_standard_figures(config) | config.figures).items()):
        _check(name, figure, config, runs, document)
        names = {experiment: list(runs[experiment]) for experiment in figure.experiments}
        if isinstance(figure.labels, list):  # they go by the order in which the sweep is written
            for experiment, own in names.items():
                own.sort(key=lambda run: runs[experiment][run].place)
        if figure.kind not in get_args(OfOneRun):
            planned[name] = _planned(figure, names, runs)
            continue
        [(experiment, own)] = names.items()
        for run in own:
            swept_values = run.removeprefix(experiment)
            planned[name + swept_values] = _planned(figure, {experiment: [run]}, runs)
    return planned
