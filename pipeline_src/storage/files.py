"""Writing files so that a kill or a full disk leaves the old file or the new, never a part."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
import errno
import fcntl
import os
from pathlib import Path
import re

from pipeline_src.errors import WriteError, logger


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """A context in which a failure to write becomes a `WriteError` that names this path."""
    try:
        yield
    except WriteError:
        raise
    except (OSError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and not re.search("NetCDF|errno", str(error)):
            raise
        code = getattr(error, "errno", None) or 0
        cause = os.strerror(code) if code > 0 else str(error).splitlines()[0][:80]
        remedy = "Check the free space and the permissions, then run the same command again."
        if code in (errno.ENOLCK, errno.EACCES):  # netCDF reports a failed lock as the second
            remedy += " If the file system has no locks, export HDF5_USE_FILE_LOCKING=FALSE first."
        raise WriteError(f"{path}: could not be written ({cause}). {remedy}") from None


def publish(finished: Path, path: Path) -> None:
    """Move a finished file to its path, once it is safely on the disk."""
    with finished.open("rb") as file:
        os.fsync(file.fileno())  # a network file system may report a full disk only now
    finished.replace(path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` once all has gone well."""
    unfinished = path.with_name(f".{path.name}.part")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield unfinished
            publish(unfinished, path)
        finally:
            unfinished.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write a whole file in UTF-8."""
    with replacing(path) as unfinished:
        unfinished.write_text(text, encoding="utf-8", newline="")


def lock(path: Path) -> int:
    """Wait for a lock that ends with its process, however that ends. Close it to release it."""
    while True:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_CREAT | os.O_RDWR, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            logger.warning("Waiting for another process that is writing to %s.", path.parent)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        except OSError:  # some cluster file systems have no locks
            return descriptor
        with suppress(FileNotFoundError):  # the last holder may have removed the file
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)
