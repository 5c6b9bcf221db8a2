"""The steps of a series, each under a label of its own, such as u@0.5."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress

from adareg.readers.meshes.pieces import Array, Piece

type Step = tuple[int, float | None]
type Parts = list[tuple[Piece, Array]]


def series(pieces: Iterable[Piece]) -> dict[str, dict[Step, Parts]]:
    """The parts of each array, by its name and then by step."""
    found: dict[str, dict[Step, Parts]] = defaultdict(lambda: defaultdict(list))
    for piece in pieces:
        for array in piece.arrays:
            found[array.name][array.step, array.time].append((piece, array))
    return found


def _labels(steps: list[Step]) -> list[str]:
    """Times with as many digits as tell them apart, or else the steps' numbers."""
    times = [time for _, time in steps if time is not None]
    if len(times) < len(steps) or not any(times):
        return [str(number) for number in range(len(steps))]
    rounded = Counter(f"{time:g}" for time in set(times))
    labels = [f"{time:g}" if rounded[f"{time:g}"] == 1 else repr(time) for time in times]
    labels = [label.removesuffix(".0") for label in labels]
    uses = Counter(labels)
    return [text if uses[text] == 1 else f"{text}#{n}" for n, text in enumerate(labels)]


def by_label(pieces: Iterable[Piece]) -> dict[str, Parts]:
    found: dict[str, Parts] = {}
    for name, parts in series(pieces).items():
        steps = sorted(parts, key=lambda step: step[0])
        labels = [f"{name}@{label}" for label in _labels(steps)] if len(steps) > 1 else [name]
        found |= {label: parts[step] for label, step in zip(labels, steps, strict=True)}
    return found


def as_labelled(variable: str | None, labelled: dict[str, Parts]) -> str | None:
    """A time may be spelt in any way, as in u@5e-1."""
    name, at, text = (variable or "").rpartition("@")
    if at and variable not in labelled:
        with suppress(ValueError):
            alike = [
                label
                for label, [(_, array), *_] in labelled.items()
                if array.name.lower() == name.lower() and array.time == float(text)
            ]
            return alike[0] if len(alike) == 1 else variable
    return variable
