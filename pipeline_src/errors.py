"""The ways in which work can end early, and warnings that are kept with a result."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

logger = logging.getLogger("pipeline_src")
_kept_warnings: ContextVar[list[str]] = ContextVar("warnings")
_is_ignoring: ContextVar[bool] = ContextVar("ignoring", default=False)
_subject: ContextVar[str] = ContextVar("subject", default="")


class InputError(ValueError):
    """Bad input. The message names the file, the key and the remedy."""


class NoMemory(InputError):
    """The work does not fit here, though it might on a larger machine."""


class WriteError(OSError):
    """An output could not be written. What was there before is untouched."""


class Stopped(Exception):
    """The adaptive loop cannot go on. `status` is the word stored in the run file."""

    def __init__(self, status: str, reason: str) -> None:
        super().__init__(status, reason)
        self.status = status
        self.reason = reason


class NotConvergedWarning(RuntimeWarning):
    """`solve` returned a run that stopped short of its tolerances."""


class Unusable(Exception):
    """What is wrong with a mesh or with data, said by code that does not know where it is from."""

    def __init__(self, problem: str, *, line: int | None = None, key: str | None = None) -> None:
        super().__init__(problem)
        self.line = line
        self.key = key


@contextmanager
def reading(path: Path | None, key: str, part: str = "file") -> Iterator[None]:
    """Put the file and the setting that named it in front of errors and warnings."""
    token = _subject.set(f"{path or key}: ")
    try:
        yield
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
    finally:
        _subject.reset(token)


def warn(text: str) -> None:
    """Log a doubt about the result, once, and keep it for the file that is being made."""
    if _is_ignoring.get():
        return
    text = " ".join(f"{_subject.get()}{text}".splitlines())
    kept = _kept_warnings.get([])
    if text not in kept:
        kept.append(text)
        logger.warning("%s", text)


@contextmanager
def ignoring_warnings() -> Iterator[None]:
    token = _is_ignoring.set(True)
    try:
        yield
    finally:
        _is_ignoring.reset(token)


@contextmanager
def keeping_warnings(kept: list[str]) -> Iterator[list[str]]:
    token = _kept_warnings.set(kept)
    try:
        yield kept
    finally:
        _kept_warnings.reset(token)
