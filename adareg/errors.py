"""Bad input that is found by code which does not know where it came from."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
import traceback

from pipeline_src.errors import InputError, warnings_about

NOTES: ContextVar[list[str]] = ContextVar("notes")
"""What the readers say that they have read, if `adareg check` is listening."""
INFERRED: ContextVar[list[str]] = ContextVar("inferred")
"""The columns that the readers have chosen by themselves, for the summary of a solve."""


type Fault = Callable[[int, str], Exception]
"""The error for the number of a row, and what is wrong with it."""


def note(text: str) -> None:
    """Say what a reader has read, for `adareg check` to print."""
    NOTES.get([]).append(text)


class NoMemory(InputError):
    """The work does not fit here, though it might on a larger machine."""


class Unusable(Exception):
    """What is wrong with a mesh or with data, said by code that does not know where it is from."""

    def __init__(self, problem: str, *, line: int | None = None, key: str | None = None) -> None:
        super().__init__(problem)
        self.line = line
        self.key = key


def damaged(sign: str) -> Unusable:
    """The error for a file that is not whole, with the sign of that."""
    return Unusable(f"is truncated or damaged: {sign}. Save or copy it again.")


@contextmanager
def parsing() -> Iterator[None]:
    """A context for one conversion of a file's content, whose failure shows that it is damaged.

    Keep it that narrow: around more of our code, it would blame the file for a fault of ours.
    """
    try:
        yield
    except (ValueError, OverflowError) as error:
        raise damaged(f"it does not follow its format ({error})") from None


def _fault_of_ours(path: Path, error: Exception) -> InputError:
    package = Path(__file__).parent
    frames = traceback.extract_tb(error.__traceback__)
    last = [frame for frame in frames if Path(frame.filename).is_relative_to(package)][-1]
    place = f"{Path(last.filename).relative_to(package.parent)}:{last.lineno}"
    return InputError(
        f"{path}: adareg failed while reading it, at {place} ({type(error).__name__}: {error}). "
        "That is a fault in adareg, so please report it with the file. "
        "Until it is mended, try the same data in another format."
    )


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
        raise InputError(
            f"{path}: {key}.{part}: cannot be read ({error.strerror or error}). Check the path."
        ) from None
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if path is None:
            raise
        raise _fault_of_ours(path, error) from error
