"""The ways in which work can end early, and warnings that are kept with a result."""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
import logging
from traceback import walk_tb

logger = logging.getLogger("pipeline_src")
_kept_warnings: ContextVar[list[str]] = ContextVar("warnings")
_is_ignoring: ContextVar[bool] = ContextVar("ignoring", default=False)
_subject: ContextVar[str] = ContextVar("subject", default="")


class InputError(ValueError):
    """Bad input. The message names the file, the key and the remedy."""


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


def raised_in(error: BaseException, *libraries: str) -> bool:
    """True if an error came from within one of these libraries, and so not from our own code."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__))
    return any(module.partition(".")[0] in libraries for module in modules)


def warn(text: str) -> None:
    """Log a warning about the result, once, and keep it for the file that is being made."""
    if _is_ignoring.get():
        return
    text = " ".join(f"{_subject.get()}{text}".splitlines())
    kept = _kept_warnings.get([])
    if text not in kept:
        kept.append(text)
        logger.warning("%s", text)


def keep_warnings(logged: Iterable[str]) -> None:
    """Keep these for the file too. They have been logged, but were kept in another list."""
    kept = _kept_warnings.get([])
    kept += [text for text in logged if text not in kept]


@contextmanager
def _setting[T](variable: ContextVar[T], value: T) -> Iterator[T]:
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


def keeping_warnings(kept: list[str]) -> AbstractContextManager[list[str]]:
    """A context in which each warning is added to this list."""
    return _setting(_kept_warnings, kept)


def ignoring_warnings() -> AbstractContextManager[bool]:
    """A context in which warnings are dropped."""
    return _setting(_is_ignoring, True)


def warnings_about(subject: object) -> AbstractContextManager[str]:
    """A context in which each warning starts with its subject, such as a file."""
    return _setting(_subject, f"{subject}: ")
