"""An experiment's combinations, each validated and named after its values."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
import hashlib
from itertools import product, starmap, takewhile
import os
from pathlib import PurePath
import re
from typing import Any

from adareg.settings import own_code
from adareg.settings.case import Case, check_own_functions
from adareg.settings.config import Experiment
from adareg.settings.document import Document, Key, Keys, leaves, merge
from adareg.settings.types import absolute_path
from adareg.settings.validation import validate, without_folders
from pipeline_src.errors import InputError

MAX_RUNS = 10_000
"""The most in one config. More are taken for a mistake in a sweep."""
MAX_WORD = 24
"""The characters of a swept value that go into a run's name."""
MAX_NAME = 160
"""The bytes of a run's name before its hash. A file's may have 255, and suffixes are added."""


def _child(data: Any, part: str) -> Any:
    """The value under a key or an index. An item may stand for a list, a formula for a field."""
    if isinstance(data, list):
        if part.isdigit() and int(part) < len(data):
            return data[int(part)]
        return _child(data[0], part) if len(data) == 1 else None
    return data.get(part) if isinstance(data, Mapping) else data


def _path_of(dotted: str, case: Any) -> Keys:
    """A sweep's key, split at each dot that is not within a name of the case."""
    names = [str(name) for name in case] if isinstance(case, Mapping) else []
    leading = (name for name in names if f"{dotted}.".startswith(f"{name}."))
    first = max(leading, key=len, default=dotted.partition(".")[0])
    if first == dotted:
        return (first,)
    return first, *_path_of(dotted[len(first) + 1 :], _child(case, first))


def _nested(path: Keys, value: Any) -> Any:
    return reduce(lambda inner, part: {part: inner}, reversed(path), value)


def _hash(value: object) -> str:
    return hashlib.sha256(str(value).encode()).hexdigest()[:6]


def _word(key: str, value: Any) -> str:
    if isinstance(value, list):
        return "_".join(_word(key, item) for item in value)
    if isinstance(value, float):
        return (f"{value:g}" if float(f"{value:g}") == value else repr(value)).replace("+", "")
    if isinstance(value, Mapping) and value.get("expression"):  # a formula stood for a field
        formula = value["expression"].removesuffix(".0")
        word = re.sub(r"[^A-Za-z0-9.-]+", "_", formula)[:MAX_WORD].strip("_")
        return word if word == formula else f"{word}-{_hash(formula)}"
    text = str(without_folders(value, key))
    text = text.rpartition(":")[2] if key in own_code.KEYS + own_code.OUTER_KEYS else text
    word = re.sub(r"[^A-Za-z0-9._-]+", "_", text)[:MAX_WORD]
    return word if word == text else f"{word}-{_hash(text)}"


def _plain_name(experiment: str, values: Mapping[Keys, Any]) -> str:
    words = [f"{path[-1]}-{_word(path[-1], value)}" for path, value in values.items()]
    # A key may be a user's tag, which must make neither a folder nor a wildcard.
    return re.sub(r"[/\\{}\x00-\x1f]", "_", "__".join([experiment, *words]))


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item)
    elif isinstance(value, str):
        yield value


def _portable_paths(experiment: Experiment, cases: Sequence[Case]) -> dict[str, str]:
    """Each swept file by its path as written, less the folders that all of them share."""
    files = {file for case in cases for file in [*case.domain.files, *case.data_files]}
    files |= {choice for case in cases for choice in case.own_functions.values()}
    texts = (text for text in _texts(experiment.sweep) if text.isprintable())
    written = {path: os.path.normpath(t) for t in texts if (path := absolute_path(t)) in files}
    folders = [PurePath(text).parent.parts for text in written.values()]
    levels = (len(set(names)) == 1 for names in zip(*folders, strict=False))
    shared = sum(takewhile(bool, levels))
    return {path: str(PurePath(*PurePath(text).parts[shared:])) for path, text in written.items()}


def _distinct_names(plain: Sequence[str], details: Sequence[str]) -> Iterator[str]:
    """A name for each run. One that is shared or too long gains a hash that no other has."""
    uses = Counter(plain)
    taken = {name for name in plain if uses[name] == 1 and len(name.encode()) <= MAX_NAME}
    own = set(taken)
    for name, detail in zip(plain, details, strict=True):
        if name not in own:
            stem = name.encode()[:MAX_NAME].decode(errors="ignore")
            while (name := f"{stem}-{_hash(detail)}") in taken:
                detail += "'"
            taken.add(name)
        yield name


def _sort_key(value: Any) -> tuple[float, str]:
    return (value if isinstance(value, int | float) else 0, str(value))


@dataclass(frozen=True)
class Combination:
    """One run of an experiment."""

    case: Case
    swept: dict[str, float | str]
    """The value of each swept key: a number, or else a label."""
    place: int
    """Its number in the order in which the sweep is written."""


def _label(value: Any, portable: Mapping[str, str]) -> float | str:
    if isinstance(value, list):
        items = [_label(item, portable) for item in value]
        return items[0] if len(items) == 1 else f"[{', '.join(map(str, items))}]"
    if isinstance(value, Mapping):  # a formula stood for it
        return _label(value.get("expression") or str(value), portable)
    return "default" if value is None else portable.get(value, value)


def _labels_of(path: Keys, runs: list[dict[Keys, Any]], portable: Mapping[str, str]) -> list[Any]:
    """A swept key's value in each run, from its leaves. If one is text, then all are."""
    labels = []
    for values in runs:
        below = (leaf for leaf in values if leaf[: len(path)] == path)
        own = {leaf[len(path) :]: _label(values[leaf], portable) for leaf in below}
        text = ", ".join(f"{'.'.join(rest)}: {label}" for rest, label in own.items())
        labels.append(own.get((), text or "default"))
    return list(map(str, labels)) if any(isinstance(label, str) for label in labels) else labels


def combinations(
    name: str, experiment: Experiment, document: Document, at: Key
) -> dict[str, Combination]:
    """Its runs by name. Neither the order nor the spelling in the file changes those."""
    keys = list(experiment.sweep)
    paths = [_path_of(key, experiment.case) for key in keys]

    def located(key: Key, text: str) -> InputError:
        dotted = ".".join(map(str, key))
        for swept in keys:
            if f"{dotted}.".startswith(f"{swept}.") or (dotted and swept.startswith(f"{dotted}.")):
                inside = dotted.removeprefix(swept).split(".") if dotted.startswith(swept) else []
                return document.error((*at, "sweep", swept, *filter(None, inside)), text)
        return document.error((*at, "case", *key), text)

    runs = []
    for values in product(*(experiment.sweep[key] for key in keys)):
        overrides = starmap(_nested, sorted(zip(paths, values, strict=True)))
        swept: dict[str, Any] = reduce(merge, overrides, {})
        case = validate(Case, merge(experiment.case, swept), located)
        validated = case.model_dump()
        changed = sorted((path for path, _ in leaves(swept)), key=".".join)
        runs.append(({path: reduce(_child, path, validated) for path in changed}, case))
    written = [case.to_json() for _, case in runs]
    runs.sort(key=lambda run: [_sort_key(value) for value in run[0].values()])
    cases = [case for _, case in runs]
    if len(set(written)) < len(cases):
        problem = "gives the same case twice. Remove the repeated value."
        raise document.error((*at, "sweep"), problem)

    details = [str({".".join(path): v for path, v in values.items()}) for values, _ in runs]
    portable = _portable_paths(experiment, cases)
    for file, relative in portable.items():
        details = [detail.replace(repr(file), repr(relative)) for detail in details]
    names = _distinct_names([_plain_name(name, values) for values, _ in runs], details)
    of_runs = [values for values, _ in runs]
    labels = {key: _labels_of(paths[keys.index(key)], of_runs, portable) for key in sorted(keys)}
    places = {text: place for place, text in enumerate(written)}
    found = {}
    checked: set[str] = set()
    for number, (run, case) in enumerate(zip(names, cases, strict=True)):
        swept = {key: column[number] for key, column in labels.items()}
        check_own_functions(case, located, checked)
        found[run] = Combination(case, swept, places[case.to_json()])
    return found
