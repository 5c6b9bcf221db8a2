"""YAML read as plain strings, with the place of every key kept for error messages.

Scalars stay strings because YAML's own typing is a trap (`1e-8` is text to it, `no` is false).
The models convert them, so a file and a `--config` override mean the same.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from itertools import count
import os
from pathlib import Path
from typing import Any

import yaml

from adareg.settings.text import UNDECODED, read_text
from pipeline_src.errors import InputError

Key = tuple[str | int, ...]
type Keys = tuple[str, ...]
"""The keys that lead to a value. One of them may hold a dot, as an actuator's name can."""
MAX_BYTES = 2_000_000
MAX_VALUES = 200_000
MAX_DEPTH = 20
"""These three are far beyond any real config. They stop aliases that expand without end."""


def key_of(dotted: str) -> Key:
    """A key from its dotted name, as in boundary.0.flux."""
    return tuple(int(part) if part.isdigit() else part for part in dotted.split(".") if part)


class Scalar(str):
    """A value that knows the folder of its file, so that paths can be relative to it."""

    folder: Path


@dataclass(frozen=True)
class Document:
    """Settings as they were read, with the file and line of each key."""

    data: dict[str, Any]
    source: str
    places: dict[Key, str] = field(default_factory=dict)
    anchored: set[str] = field(default_factory=set)
    """The keys at the top that hold an anchor, or nothing but anchors."""

    def without_definitions(self, known: Collection[str]) -> "Document":
        """Without the unknown keys at the top that start with `x-`, or only define anchors.

        One that is nearly a known key stays, and so is refused, as it may be a misspelling.
        """
        spare = {key for key in self.data if str(key).lower().startswith("x-")}
        spare |= {key for key in self.anchored if not get_close_matches(key, known, cutoff=0.75)}
        return replace(self, data={key: v for key, v in self.data.items() if key not in spare})

    def place(self, key: Key) -> str:
        """Where `key` was written, or else its nearest parent."""
        while key and key not in self.places:
            key = key[:-1]
        return self.places.get(key, self.source)

    def error(self, key: Key, problem: str) -> InputError:
        """An error that names the file, the line and the key."""
        name = ".".join(map(str, key))
        return InputError(": ".join(filter(None, [self.place(key), name, problem])))

    def overridden_by(self, other: "Document") -> "Document":
        """This document, with the keys of another merged into it."""
        return Document(merge(self.data, other.data), self.source, self.places | other.places)


def merge(base: Any, override: Any) -> Any:
    """Mappings merge key by key, a null removes a key, and anything else replaces."""
    if isinstance(base, list) and isinstance(override, Mapping):  # as in boundary.0.flux
        by_index = {str(index): item for index, item in enumerate(base)}
        if by_index.keys() >= set(map(str, override)):
            return list(merge(by_index, {str(k): v for k, v in override.items()}).values())
    if not (isinstance(base, Mapping) and isinstance(override, Mapping)):
        return override
    merged = dict(base)
    for key, value in override.items():
        merged[key] = merge(base.get(key), value)
        if value is None and key in base:
            del merged[key]
    return merged


def leaves(value: Any, path: Keys = ()) -> Iterator[tuple[Keys, Any]]:
    """Each plain value or plain list within nested settings, with the keys that lead to it."""
    if isinstance(value, list) and any(isinstance(item, Mapping) for item in value):
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from leaves(item, (*path, str(key)))
    else:
        yield path, value


def flatten(data: Mapping[str, Any]) -> dict[str, Any]:
    """{a: {b: 1}} as {"a.b": 1}."""
    return {".".join(path): value for path, value in leaves(data)}


def from_mapping(data: Mapping[str, Any], source: str, folders: Sequence[Path] = ()) -> Document:
    """A document from values that Snakemake has read, where a null may arrive as text.

    A path that is not found from the working directory is looked for in the `folders`.
    """
    places: dict[Key, str] = {}

    def convert(value: Any, key: Key) -> Any:
        if key:
            places[key] = source
        if isinstance(value, Mapping):
            return {name: convert(item, (*key, name)) for name, item in value.items()}
        if isinstance(value, list):
            return [convert(item, (*key, index)) for index, item in enumerate(value)]
        if not isinstance(value, str):
            return value
        scalar = Scalar(value)
        having = (folder for folder in [Path(), *folders] if os.path.isfile(folder / value))
        scalar.folder = next(having, Path())
        return None if value in ("null", "~") else scalar

    return Document(convert(data, ()), source, places)


class _Loader(yaml.SafeLoader):
    """It remembers the nodes that have anchors, which PyYAML forgets at the end of a document."""

    def compose_document(self) -> yaml.Node | None:
        self._anchors = self.anchors
        return super().compose_document()

    def only_defines(self, node: yaml.Node) -> bool:
        """True for a node with an anchor, and for a mapping or a list of such nodes."""
        anchored = set(map(id, self._anchors.values()))
        if id(node) in anchored or isinstance(node, yaml.ScalarNode):
            return id(node) in anchored
        items = [item[1] if isinstance(item, tuple) else item for item in node.value]
        return bool(items) and anchored.issuperset(map(id, items))


def read_yaml(path: Path) -> Document:
    """The document in a YAML file, or an `InputError` that says what is wrong with it."""
    text = read_text(path, MAX_BYTES).replace("\u00a0", " ")  # as pasted from a web page
    try:
        loader = _Loader(text)
        root = loader.get_single_node()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"{path}:{line}: is not valid YAML ({error.problem}). "
            "Check the brackets, indent with spaces, and put expressions in quotes."
        ) from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{path}: is not a YAML text file. Check the path.") from None
    if not isinstance(root, yaml.MappingNode):
        raise InputError(f"{path}: holds no settings. Write them as `key: value` lines.")

    holders = (name.value for name, value in root.value if loader.only_defines(value))
    document = Document({}, str(path), anchored={name for name in holders if isinstance(name, str)})
    values_seen = count()

    def convert(node: yaml.Node, key: Key) -> Any:
        if next(values_seen) > MAX_VALUES or len(key) > MAX_DEPTH:
            raise document.error(key[:1], "is too large or too deeply nested. Check its aliases.")
        if isinstance(node, yaml.MappingNode):
            return convert_mapping(node, key)
        if isinstance(node, yaml.SequenceNode):
            for index, item in enumerate(node.value):
                document.places[(*key, index)] = f"{path}:{item.start_mark.line + 1}"
            return [convert(item, (*key, index)) for index, item in enumerate(node.value)]
        if node.tag.endswith(":null"):
            return None
        if UNDECODED in node.value:
            raise document.error(key, "has characters of a legacy code page. Save it as UTF-8.")
        scalar = Scalar(node.value.strip())
        scalar.folder = path.parent
        return scalar

    def convert_mapping(node: yaml.MappingNode, key: Key) -> dict[str, Any]:
        own: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for name_node, value in node.value:
            name = name_node.value
            place = f"{path}:{name_node.start_mark.line + 1}"
            if not isinstance(name, str):
                raise InputError(f"{place}: a key must be a plain word.")
            if name_node.tag.endswith(":merge"):
                for parent in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    if not isinstance(parent, yaml.MappingNode) or parent is node:
                        raise InputError(f"{place}: `<<` needs the alias of another mapping.")
                    inherited = convert(parent, (*key, "<<")) | inherited
            elif name in own:
                first = document.place((*key, name))
                raise InputError(f"{place}: {name}: duplicate key, first at {first}. Remove one.")
            else:
                document.places[(*key, name)] = place
                own[name] = convert(value, (*key, name))
        return inherited | own

    document.data.update(convert(root, ()))
    return document
