"""An experiment's combinations, each validated and named after its values."""

from collections import Counter
from collections.abc import Mapping
from functools import reduce
import hashlib
from itertools import product
import math
import os
from pathlib import PurePath
import re
from typing import Any

from adareg.settings.case import Case
from adareg.settings.config import Experiment
from adareg.settings.document import Document, Key, merge
from adareg.settings.validation import validate
from pipeline_src.errors import InputError

MAX_RUNS = 10_000
"""In one config. More are taken for a mistake in a sweep."""
MAX_WORD = 24
"""The characters of a swept value that go into a run's name."""
MAX_NAME = 160
"""The longest name of a run. File names may have 255 bytes, and suffixes are added to it."""


def flatten(data: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """{a: {b: 1}} as {"a.b": 1}."""
    flat: dict[str, Any] = {}
    for key, value in data.items():
        if isinstance(value, list) and any(isinstance(item, Mapping) for item in value):
            value = dict(enumerate(value))
        nested = isinstance(value, Mapping)
        flat |= flatten(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat


def _nested(key: str, value: Any) -> Any:
    return reduce(lambda inner, part: {part: inner}, reversed(key.split(".")), value)


def _at(data: Any, key: str) -> Any:
    for part in key.split("."):
        if isinstance(data, Mapping | list):  # otherwise it is a formula, written in brief
            data = (
                data if isinstance(data, Mapping) else {str(i): v for i, v in enumerate(data)}
            ).get(part)
    return data


def _hash(value: object) -> str:
    return hashlib.sha256(str(value).encode()).hexdigest()[:6]


def _is_path(key: str, value: Any) -> bool:
    return isinstance(value, str) and key.endswith(("file", "domain.tags"))


def _word(key: str, value: Any) -> str:
    if isinstance(value, list):
        return "_".join(_word(key, item) for item in value)
    if isinstance(value, float):
        return (f"{value:g}" if float(f"{value:g}") == value else repr(value)).replace("+", "")
    text = PurePath(value).name if _is_path(key, value) else str(value)
    word = re.sub(r"[^A-Za-z0-9._-]+", "_", text)[:MAX_WORD]
    return word if word == text else f"{word}-{_hash(text)}"


def _sort_key(value: Any) -> tuple[float, str]:
    return (value if isinstance(value, int | float) else 0, str(value))


def count_runs(experiment: Experiment) -> int:
    return math.prod(map(len, experiment.sweep.values()))


def combinations(name: str, experiment: Experiment, document: Document, at: Key) -> dict[str, Case]:
    """Cases by run name. Neither the order nor the spelling in the file changes the result."""
    keys = sorted(experiment.sweep)

    def located(key: Key, text: str) -> InputError:
        dotted = ".".join(map(str, key))
        for swept in keys:
            if f"{dotted}.".startswith(f"{swept}.") or (dotted and swept.startswith(f"{dotted}.")):
                inside = dotted.removeprefix(swept).split(".") if dotted.startswith(swept) else []
                return document.error((*at, "sweep", swept, *filter(None, inside)), text)
        return document.error((*at, "case", *key), text)

    runs = []
    for values in product(*(experiment.sweep[key] for key in keys)):
        swept: dict[str, Any] = reduce(merge, map(_nested, keys, values), {})
        case = validate(Case, merge(experiment.case, swept), located)
        validated = case.model_dump()
        runs.append(({key: _at(validated, key) for key in sorted(flatten(swept))}, case))
    runs.sort(key=lambda run: [_sort_key(value) for value in run[0].values()])

    if len({case.to_json() for _, case in runs}) < len(runs):
        raise document.error(
            (*at, "sweep"), "gives the same case twice. Remove the repeated value."
        )
    names = [
        "__".join([name, *(f"{key.split('.')[-1]}-{_word(key, v)}" for key, v in values.items())])
        for values, _ in runs
    ]
    uses = Counter(names)
    # Files of one name differ in their folders, but where the project is must not show.
    paths = [v for values, _ in runs for key, v in values.items() if _is_path(key, v)]
    common = f"{os.path.commonpath(paths)}/" if paths else ""
    return {
        run
        if uses[run] == 1 and len(run) <= MAX_NAME
        else f"{run[:MAX_NAME]}-{_hash(str(values).replace(common, ''))}": case
        for run, (values, case) in zip(names, runs, strict=True)
    }
