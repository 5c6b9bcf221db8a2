"""The workflow's config: experiments, their sweeps, and figures."""

from collections.abc import Mapping, Sequence
import json
from pathlib import Path
import re
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from adareg.settings import types
from adareg.settings.case import Case
from adareg.settings.document import (
    MAX_BYTES,
    Document,
    Key,
    flatten,
    from_mapping,
    key_of,
    read_yaml,
)
from adareg.settings.text import read_text
from adareg.settings.types import ANY_CASE, LISTED, NUMBER, WHOLE_NUMBER, File, Positive, Real, Text
from adareg.settings.validation import Model, only_with, problem, validate
from pipeline_src.errors import InputError

MAX_EXTENDS = 10
"""A longer chain of configs is taken for a circle."""
OfOneRun = Literal["answer", "solution", "history", "stills", "fields"]
WithTable = Literal["comparison", "work"]
OfSpectra = Literal["uniform_conditioning", "conditioning", "regularisations"]
OfRuns = Literal["lines", "sweep", "convergence", "rates", "heatmap", "tradeoff", "stated_error"]
"""The kinds of figure, by what they draw and what comes with them."""
OF_SPECTRUM = ("condition", "lambda_min", "lambda_max")


def _name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,59}", name) or "__" in name:
        raise ValueError(
            "a name becomes a file name, so use up to 60 letters, digits, - and single _."
        )
    return name


def _folder(path: str) -> str:
    if not path or re.search(r"[{}\n]", path):
        raise ValueError("must be a folder whose path has no braces.")
    return path


def _spectra(value: Any) -> Any:
    value = types.lower_case(str(value))
    return {"true": "all", "false": "none"}.get(value, value)


Name = Annotated[str, AfterValidator(_name)]


class Experiment(Model):
    """A case, or every combination of some of its values."""

    case: dict[str, Any]
    """The keys of a case, or the path of a case file. Those that are swept may be left out."""
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)
    """Values for dotted keys of the case, such as {adapt.rho: [0.3, 0.5]}."""
    spectra: Annotated[Literal["none", "final", "all"], BeforeValidator(_spectra)] = "none"
    """The iterations whose extreme eigenvalues are computed."""
    video: bool = False
    """True if each run gets an MP4."""
    ranks: Annotated[int, Field(ge=1, le=65535), WHOLE_NUMBER] = 1
    """MPI ranks for each solve."""
    keep_stopped: bool = False
    """Take a run that stops short as a result, marked as such: to study where methods fail."""
    on_demand: bool = False
    """Leave it out of the default build; `snakemake NAME` builds it."""


class Figure(Model):
    """A figure. An experiment that no figure names gets standard ones."""

    kind: Annotated[Literal[OfOneRun, OfRuns, OfSpectra, WithTable, "table"], ANY_CASE]
    """What to draw. The kind `table` gives CSV and LaTeX, and no picture."""
    experiments: Annotated[list[str], Field(min_length=1), LISTED]
    """The experiments to draw it from."""
    caption: str = ""
    """Plain text for index.html and the report. With `paper`, the settings are added."""
    title: Text | None = None
    """Above the figure."""
    labels: dict[Text, Text] | list[Text] | None = None
    """The legend's texts: in their order, or by the experiment, run, value or text to replace."""
    width: Annotated[float, Field(ge=1, le=100), NUMBER] | None = None
    """In inches; 6.5 by default."""
    x: str | None = None
    """For the kind `lines`: a variable of the history, a result or a swept key."""
    y: Annotated[list[str], Field(min_length=1, max_length=12), LISTED] | None = None
    """The same, or several for a panel each. For `convergence`: what to give the orders of."""
    hue: str | None = None
    """The key whose values get a colour each."""
    split: str | None = None
    """The key whose values get a column of panels each."""
    columns: Annotated[list[str], Field(min_length=1), LISTED] | None = None
    """For the kind `table`: columns of runs.csv, other quantities, or keys of the case."""
    published: dict[str, dict[str, Real]] | None = None
    """Values to compare with, by experiment and quantity, for the kinds `lines` and `table`."""
    paper: bool = False
    """True for the paper's: `snakemake paper` builds those, and index.html sets them apart."""
    stills: Annotated[int, Field(ge=1, le=8), WHOLE_NUMBER] = 4
    """How many iterations a figure of the kind `stills` shows."""
    control: Annotated[Literal["f", "f_projected"], ANY_CASE] = "f"
    """The control that a figure of the kind `fields` shows."""
    optima: dict[str, Positive] = Field(default_factory=dict)
    """The true least J of each experiment, for a figure of the kind `stated_error`."""

    @model_validator(mode="after")
    def _suits_its_kind(self) -> Self:
        only_with(self, self.kind == "lines", "`kind: lines`", "x", "hue", "split")
        only_with(self, self.kind in ("lines", "convergence"), "`lines` and `convergence`", "y")
        if self.kind == "lines" and not (self.x and self.y):
            raise problem("y" if self.x else "x", "is required for `kind: lines`. Add it.")
        only_with(self, self.kind == "table", "`kind: table`", "columns")
        only_with(self, self.kind != "table", "a picture", "title", "width")
        only_with(self, self.kind in ("lines", "table"), "`lines` and `table`", "published")
        if self.kind == "table" and not self.columns:
            raise problem("columns", "is required for `kind: table`. Add it.")
        for name, values in (self.published or {}).items():
            if name not in self.experiments or values.keys() - {*(self.y or self.columns or ())}:
                raise problem("published", f"`{name}` has values that are not shown. Remove them.")
        missing = [name for name in self.experiments if name not in self.optima]
        if self.kind == "stated_error" and missing:
            raise problem("optima", f"lacks the true least J of `{missing[0]}`. Add it.")
        return self

    @property
    def is_drawn(self) -> bool:
        """False for a table, which has no picture."""
        return self.kind != "table"

    @property
    def needs_spectra(self) -> bool:
        """True if it shows eigenvalues or the condition number."""
        drawn = {self.x, *(self.y or ()), *(self.columns or ())}
        return self.kind in get_args(OfSpectra) or not drawn.isdisjoint(OF_SPECTRUM)


class Config(Model):
    """What the workflow builds."""

    extends: File | None = None
    """A config that this one overrides, key by key; a null removes a key."""
    results: Annotated[str, AfterValidator(_folder)] = "results"
    """The folder for all outputs, relative to where Snakemake works."""
    claims: File | None = None
    """Published numbers to compare with."""
    experiments: Annotated[dict[Name, Experiment], Field(min_length=1)]
    figures: dict[Name, Figure] = Field(default_factory=dict)


class _Path(Model):
    file: File


def _named_file(document: Document, key: Key, value: Any) -> Document:
    path = validate(_Path, {"file": value}, lambda _, text: document.error(key, text)).file
    return read_yaml(Path(path))


def _with_case_files(document: Document) -> Document:
    """With the keys of each case file in the place of its path."""
    experiments = document.data.get("experiments")
    if not isinstance(experiments, Mapping):
        return document
    for name, experiment in experiments.items():
        if isinstance(experiment, Mapping) and isinstance(experiment.get("case"), str):
            at: Key = ("experiments", name, "case")
            case = _named_file(document, at, experiment["case"])
            case = case.without_definitions(Case.model_fields)
            places = {(*at, *key): place for key, place in case.places.items()}
            inlined = Document({"experiments": {name: {"case": case.data}}}, case.source, places)
            document = document.overridden_by(inlined)
    return document


def _mapping_at(document: Document, *key: str) -> Mapping[str, Any]:
    """Empty if there is none. Validation comes later, and says what is wrong."""
    found: Any = document.data
    for part in key:
        found = found.get(part) if isinstance(found, Mapping) else None
    return found if isinstance(found, Mapping) else {}


def _overlap(first: str, second: str) -> bool:
    """True if one of two dotted keys is the other, or lies within it."""
    return f"{first}.".startswith(f"{second}.") or f"{second}.".startswith(f"{first}.")


def _overridden(base: Document, override: Document) -> Document:
    """`base` with the keys of `override`, which may not change a value that `base` sweeps."""
    for name in _mapping_at(override, "experiments"):
        at = ("experiments", name)
        before, after = (flatten(_mapping_at(layer, *at, "case")) for layer in (base, override))
        changed = [key for key, value in after.items() if value not in (None, before.get(key))]
        for swept, values in _mapping_at(base, *at, "sweep").items():
            if swept in _mapping_at(override, *at, "sweep") or not isinstance(values, list):
                continue
            replaced = {key for value in values for key in flatten({swept: value})}
            for key in changed:
                if any(_overlap(key, other) for other in replaced):
                    raise override.error(
                        (*at, "case", *key_of(key)),
                        f"would have no effect, as {base.place((*at, 'sweep', swept))} sweeps "
                        f"{swept}. Give its values as `sweep: {{{swept}: [...]}}`, "
                        f"or add `sweep: {{{swept}: null}}` to end that sweep.",
                    )
    return base.overridden_by(override)


def _extended(document: Document, depth: int = 0) -> Document:
    document = _with_case_files(document.without_definitions(Config.model_fields))
    if document.data.get("extends") is None:
        return document
    if depth == MAX_EXTENDS:
        raise document.error(("extends",), "the configs extend each other in a circle. Break it.")
    base = _named_file(document, ("extends",), document.data["extends"])
    return _overridden(_extended(base, depth + 1), document)


def config_document(files: Sequence[Path], overrides: Mapping[str, Any]) -> Document:
    """Later files override earlier ones, and `overrides` all of them.

    An `extends` among the overrides takes the place of the files.
    """
    given = from_mapping(overrides, "--config")
    if "extends" in overrides:
        return _extended(given)
    document = _extended(read_yaml(files[0]))
    for file in files[1:]:
        document = _overridden(document, _extended(read_yaml(file)))
    document = _overridden(document, _with_case_files(given))
    if "experiments" not in document.data:
        raise document.error(
            (),
            "has no `experiments`. "
            "Add them, or start from the paper's with `extends: config/config.yaml`.",
        )
    return document


def is_config(path: Path) -> bool:
    """True for a config of this workflow, and False for one that is meant for other rules."""
    try:
        keys = read_yaml(path).without_definitions(Config.model_fields).data.keys()
    except InputError:  # only Snakemake, which has read it too, need understand it
        return bool(re.search(r"(?m)^(experiments|extends):", read_text(path, MAX_BYTES)))
    return bool(keys & {"experiments", "extends"}) or keys <= Config.model_fields.keys()


def module_document(config: Mapping[str, Any], files: Sequence[Path]) -> Document:
    """The config that another workflow has read from these files, and hands over."""
    source = ", ".join(map(str, files)) or "the module's config"
    return _extended(from_mapping(config, source, [file.parent for file in files]))


def parse_figure(text: str) -> Figure:
    """The settings of a figure, from the JSON that `adareg figure` is given."""
    try:
        data = json.loads(text)
    except ValueError:
        raise InputError('figure: the settings must be JSON, as in {"kind": ...}.') from None
    return validate(Figure, data, Document(data, "figure").error)
