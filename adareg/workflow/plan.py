"""Every job that a config asks for, checked before any starts."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cache
from itertools import batched
import json
import math
import os
from pathlib import Path
import re
from typing import Any, Self, get_args

from adareg.settings.case import Case
from adareg.settings.config import Config, Experiment, WithTable, config_document, module_document
from adareg.settings.document import Document
from adareg.settings.domain import Domain
from adareg.settings.published import read_published
from adareg.settings.sweep import MAX_RUNS, Combination, combinations
from adareg.settings.validation import validate
from adareg.storage.identity import claims_digest, mesh_stages, run_stages, stored_attributes
from adareg.storage.opened_files import present_identity
from adareg.storage.provenance import digest, input_digest, locked_versions, stage_digest
from adareg.workflow.figures import planned_figures

RUNS_PER_ARGUMENT = 20
"""Linux takes no argument over 128 KiB, and a swept formula may have 2,000 characters."""


@dataclass(frozen=True)
class PlannedRun(Combination):
    """A run with its name, its experiment and the name of its mesh."""

    name: str
    experiment: Experiment
    mesh: str

    @property
    def spectrum_iterations(self) -> str:
        """The value of `--iterations` for its spectrum."""
        return "final" if self.experiment.spectra == "final" else "all"

    @property
    def is_short(self) -> bool:
        """1D solves take seconds, less than a queue does."""
        return self.case.domain.shape == "interval" and self.experiment.ranks == 1


def _mesh_name(domain: Domain) -> str:
    if domain.file is None:
        cells, size = ("x".join(map(str, sides or [])) for sides in (domain.cells, domain.size))
        return "-".join(filter(None, [domain.shape, size, cells, domain.cell_type]))
    stem = re.sub(r"[^\w-]", "_", Path(domain.file).stem)[:40]
    return f"{stem}-{digest([domain.to_json(with_folders=False)])[:8]}"


def _mesh_names(domains: Sequence[Domain], content: Callable[[str], str]) -> dict[str, str]:
    """A name for each domain's JSON. None depends on a folder, so content parts namesakes."""
    distinct = {domain.to_json(): domain for domain in domains}
    names = {key: _mesh_name(domain) for key, domain in distinct.items()}
    uses = Counter(names.values())
    for key in [key for key, name in names.items() if uses[name] > 1]:
        names[key] += f"-{digest(map(content, distinct[key].files))[:8]}"
    return names


class Plan:
    """The meshes, runs and figures of a config, with their names and their paths."""

    def __init__(self, document: Document, lock: Path = Path("requirements.lock")) -> None:
        self.config = config = validate(Config, document.data, document.error)
        self.results = os.path.normpath(os.path.expanduser(config.results))
        self.code = cache(lambda stage: stage_digest(stage, locked_versions(lock)))
        self.file = cache(input_digest)
        self.stage = cache(self._stage)

        cases: dict[str, Case] = {}
        experiments: dict[str, dict[str, Combination]] = {}
        for name, experiment in sorted(config.experiments.items()):
            if (total := len(cases) + math.prod(map(len, experiment.sweep.values()))) > MAX_RUNS:
                problem = f"makes {total:,} runs in all, over the limit of {MAX_RUNS:,}. Split it."
                raise document.error(("experiments", name, "sweep"), problem)
            experiments[name] = combinations(name, experiment, document, ("experiments", name))
            own = {run: combination.case for run, combination in experiments[name].items()}
            reasons = (case.why_no_spectrum for case in own.values())
            if experiment.spectra != "none" and (reason := max(reasons)):
                raise document.error(("experiments", name, "spectra"), reason)
            if shared := own.keys() & cases.keys():
                problem = f"has a run `{min(shared)}`, as another has. Rename the experiment."
                raise document.error(("experiments", name), problem)
            cases |= own
        self.experiments = {name: list(runs) for name, runs in experiments.items()}
        self.experiment_of = {run: name for name, runs in experiments.items() for run in runs}
        mesh = _mesh_names([case.domain for case in cases.values()], self.file)
        self.runs: dict[str, PlannedRun] = {}
        for run, name in self.experiment_of.items():
            planned = {"name": run, "mesh": mesh[cases[run].domain.to_json()]}
            given = vars(experiments[name][run]) | planned
            self.runs[run] = PlannedRun(**given, experiment=config.experiments[name])
        self.meshes = {run.mesh: run.case.domain for run in self.runs.values()}
        self.figures = planned_figures(config, experiments, document)
        self.with_orders: list[str] = []
        """The figures that get a table in LaTeX. Which can have one depends on the rules."""
        self.for_manuscripts = False
        """False with the rules of earlier releases, which give a table no figure's settings."""

        self.claims_file = os.path.relpath(config.claims) if config.claims else ""
        claims, settings = read_published(Path(self.claims_file)) if config.claims else ({}, {})
        self.claims_digest = claims_digest(claims, settings)
        spoken_of = {claim.experiment for claim in claims.values()}
        self.claimed = self._by_experiment(sorted(spoken_of & set(self.default_experiments)))

    @classmethod
    def load(
        cls,
        files: Sequence[Path],
        overrides: Mapping[str, Any] | None = None,
        lock: Path = Path("requirements.lock"),
        default: Path | None = None,
    ) -> Self:
        """The plan of some config files, or else of the default one, with any overrides."""
        return cls(config_document(files or [Path(str(default))], overrides or {}), lock)

    @classmethod
    def of_module(cls, config: Mapping[str, Any], files: Sequence[str], lock: Path) -> Self:
        """The plan of the config that another workflow has read from these files."""
        return cls(module_document(config, list(map(Path, files))), lock)

    def moved_to(self, results: str) -> Self:
        """The same plan for another folder."""
        moved = copy(self)
        moved.results = results
        return moved

    def code_of_mesh(self, name: str) -> str:
        """The fingerprint of the sources and the locked libraries that make a mesh."""
        return "".join(map(self.code, mesh_stages(self.meshes[name])))

    def code_of_run(self, name: str) -> str:
        """The same for a solve."""
        return "".join(map(self.code, run_stages(self.runs[name].case)))

    def _stage(self, name: str) -> str:
        """A fingerprint for the first release's rules. Their only data file is the target's."""
        cases = [run.case for run in self.runs.values()] if name == "solve" else []
        others = {f for c in cases for f in c.data_files if f != getattr(c.target, "file", None)}
        others |= {file for case in cases for file in case.domain.tags or []}
        of_meshes = map(self.code_of_mesh, self.meshes if name == "mesh" else ())
        of_runs = map(self.code_of_run, self.runs if name == "solve" else ())
        code = max([self.code(name), *of_meshes, *of_runs], key=len)  # with any readers
        own_code = set(map(self._own_code, self.runs)) if cases else set()
        return code + "".join([*map(self.file, sorted(others)), *sorted(own_code)])

    def _own_code(self, run: str) -> str:
        """A fingerprint of the files that the user's code opened when this run was last solved."""
        if not (folders := self.runs[run].case.own_folders):
            return ""
        return present_identity("", stored_attributes(self.run_file(run)), folders)

    def _by_experiment(self, names: Sequence[str]) -> dict[str, list[str]]:
        return {name: self.experiments[name] for name in names}

    def _runs_of(self, experiments: Sequence[str]) -> list[str]:
        return [run for name in experiments for run in self.experiments[name]]

    @property
    def default_experiments(self) -> list[str]:
        """Those that are built unless a target is named."""
        return [name for name in self.experiments if not self.config.experiments[name].on_demand]

    @property
    def default_runs(self) -> dict[str, list[str]]:
        """Their runs, by experiment."""
        return self._by_experiment(self.default_experiments)

    @property
    def paper_experiments(self) -> list[str]:
        """Those that the paper's figures show, or that a claim speaks of."""
        shown = {name for f in self.figures.values() if f.settings.paper for name in f.runs}
        return sorted(shown | self.claimed.keys())

    @property
    def paper_outputs(self) -> list[str]:
        """Its figures, the videos of its experiments, and its claims."""
        figures = [name for name, figure in self.figures.items() if figure.settings.paper]
        paths = [path for name in figures for path in self._files_of(name)]
        paths += [f"videos/{run}.mp4" for run in self.contents(self.paper_experiments)["videos"]]
        paths += ["claims.csv"] if self.claims_file else []
        return [f"{self.results}/{path}" for path in paths]

    def run_file(self, run: str) -> str:
        """The path of a run's file."""
        return f"{self.results}/runs/{run}/run.nc"

    def stopped_file(self, run: str) -> str:
        """The path of its iterations, if it has stopped short."""
        return f"{self.results}/runs/{run}/stopped.nc"

    def run_files(self, runs: Mapping[str, list[str]]) -> list[str]:
        """The paths of these runs, which are given by experiment."""
        return [self.run_file(run) for names in runs.values() for run in names]

    def spectrum_files(self, runs: Mapping[str, list[str]]) -> list[str]:
        """The paths of their spectra, where their experiment has any."""
        having = (name for name in runs if self.config.experiments[name].spectra != "none")
        return [f"{self.results}/spectra/{run}.nc" for name in having for run in runs[name]]

    def figure_spectra(self, name: str) -> list[str]:
        """The paths of the spectra that a figure shows."""
        figure = self.figures[name]
        shown = figure.settings.needs_spectra or figure.settings.kind == "comparison"
        return self.spectrum_files(figure.runs) if shown else []

    def table_settings(self, figure: str) -> str:
        """What the table of a figure takes as `--figure`."""
        return self.figures[figure].spec if figure and self.for_manuscripts else ""

    def _files_of(self, name: str) -> list[str]:
        """A figure's pictures and tables, relative to the results."""
        settings = self.figures[name].settings
        files = [f"figures/{name}.png", f"figures/{name}.pdf"] if settings.is_drawn else []
        if name in self.with_orders:
            return [*files, f"tables/{name}.csv", f"tables/{name}.tex"]
        return [*files, f"tables/{name}.csv"] if settings.kind in get_args(WithTable) else files

    def run_arguments(self, runs: Mapping[str, list[str]]) -> list[str]:
        """As `adareg figure`, `table` and `claims` take them."""
        arguments = []
        for name, names in runs.items():
            arguments += ["--experiment", name, *map(self.run_file, names)]
            keys = self.runs[names[0]].swept
            if not keys:
                continue
            for part in batched(names, RUNS_PER_ARGUMENT):
                columns = {key: [self.runs[run].swept[key] for run in part] for key in keys}
                arguments += ["--swept", name, json.dumps(columns)]
        return arguments

    def contents(self, experiments: Sequence[str]) -> dict[str, Any]:
        """What index.html shows of these experiments, with paths relative to it."""
        runs = self._runs_of(experiments)
        figures = [
            {
                "name": name,
                "caption": figure.caption,
                "picture": figure.settings.is_drawn,
                "table": figure.settings.kind in get_args(WithTable),
                "orders": name in self.with_orders,
                "paper": figure.settings.paper,
            }
            for name, figure in self.figures.items()
            if set(figure.runs) <= set(experiments)
        ]
        return {
            "figures": figures,
            "runs": runs,
            "meshes": sorted({self.runs[run].mesh for run in runs}),
            "videos": [run for run in runs if self.runs[run].experiment.video],
            "paper_runs": self._runs_of(self.paper_experiments),
            "claims": self.config.claims is not None,
            "numbers": self.for_manuscripts,
        }

    def outputs(self, experiments: Sequence[str]) -> list[str]:
        """The runs of these experiments, and all that is made from them alone."""
        contents = self.contents(experiments)
        runs = self._by_experiment(experiments)
        derived = [f"videos/{run}.mp4" for run in contents["videos"]]
        derived += [
            path for figure in contents["figures"] for path in self._files_of(figure["name"])
        ]
        paths = [f"{self.results}/{path}" for path in derived]
        return self.run_files(runs) + self.spectrum_files(runs) + paths
