"""Bad input that is found by code which does not know where it came from."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from pipeline_src.errors import InputError, warnings_about

NOTES: ContextVar[list[str]] = ContextVar("notes")
"""What the readers say that they have read, if `adareg check` is listening."""


def note(text: str) -> None:
    NOTES.get([]).append(text)


class NoMemory(InputError):
    """The work does not fit here, though it might on a larger machine."""


class Unusable(Exception):
    """What is wrong with a mesh or with data, said by code that does not know where it is from."""

    def __init__(self, problem: str, *, line: int | None = None, key: str | None = None) -> None:
        super().__init__(problem)
        self.line = line
        self.key = key


@contextmanager
def reading(path: Path | None, key: str, part: str = "file") -> Iterator[None]:
    """Put the file and the setting that named it in front of errors and warnings."""
    notes = NOTES.get([])
    known = len(notes)
    try:
        with warnings_about(path or key):
            yield
        notes[known:] = [f"{path}: {text}" for text in notes[known:]]
    except Unusable as problem:
        if path is None:
            raise InputError(f"{key}: {problem}") from None
        if problem.line:
            raise InputError(f"{path}:{problem.line}: {problem} ({key}.{part})") from None
        raise InputError(f"{path}: {key}.{problem.key or part}: {problem}") from None
    except OSError as error:
        cause = error.strerror or error
        raise InputError(
            f"{path}: {key}.{part}: cannot be read ({cause}). Check the path."
        ) from None
