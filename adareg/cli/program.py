"""One call of `adareg`: its messages and its exit codes."""

import argparse
import gc
import logging
import os
from pathlib import Path
import signal
import sys
from typing import NoReturn

from adareg.cli import commands
from adareg.cli.arguments import make_parser
from adareg.launch import ignored_petsc_options, relaunch, set_defaults
from pipeline_src.errors import InputError, WriteError, logger


class _Stderr(logging.StreamHandler):
    """Looks `sys.stderr` up anew for each record, as the progress display redirects it."""

    def emit(self, record: logging.LogRecord) -> None:
        self.stream = sys.stderr
        super().emit(record)


def _terminate(number: int, _: object) -> NoReturn:
    """End at once, as other ranks may be gone. Every output is made to survive a kill."""
    if commands.speaks():
        show_cursor = "\x1b[?25h\n" if os.isatty(2) else ""
        line = "adareg: terminated. The same command takes the work up again.\n"
        os.write(2, f"{show_cursor}{line}".encode())
    os._exit(128 + number)


def _configure(arguments: argparse.Namespace) -> None:
    if arguments.function is commands.solve and (ignored := " ".join(ignored_petsc_options())):
        commands.complain(f"PETSC_OPTIONS: `{ignored}` is ignored. Use solver.petsc_options.")
    set_defaults()
    signal.signal(signal.SIGTERM, _terminate)
    sys.argv[1:] = []  # PETSc would read them as its own options
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    handler = _Stderr()
    if arguments.function is commands.solve and sys.stderr.isatty():
        handler.setLevel(logging.WARNING)
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)


def _arguments_in(path: Path) -> list[str]:
    try:
        return list(map(os.fsdecode, path.read_bytes().split(b"\0")[:-1]))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def run() -> NoReturn:
    """Carry out the command in this process, and exit with its code."""
    parser = make_parser()
    arguments = parser.parse_args()
    if arguments.version:
        from pipeline_src.storage.versions import installed_version, revision

        print(f"adareg {installed_version('adareg')} ({revision()})")
        sys.exit(0)
    if "function" not in arguments:
        parser.error("name a command, such as: adareg solve CASE.yaml -o OUT.nc")
    try:
        if path := getattr(arguments, "arguments", None):
            arguments = parser.parse_args([*sys.argv[1:], *_arguments_in(path)])
        if arguments.function is commands.solve:
            relaunch(None if arguments.launched else arguments.ranks)
        elif arguments.function is commands.spectrum:
            relaunch(None)
        _configure(arguments)
        code = arguments.function(arguments) or 0
        gc.freeze()  # nothing is gained by collecting on the way out
        sys.exit(code)
    except (InputError, WriteError) as error:
        commands.complain(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except UnicodeEncodeError as error:  # a name that is not UTF-8 can come in by any path or key
        print(f"adareg: {error.object[:200]!a}: is not valid UTF-8. Rename it.", file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        print("adareg: ran out of memory. Run the same command with more.", file=sys.stderr)
        sys.exit(1)
    except KeyboardInterrupt:
        print("adareg: interrupted. The same command takes the work up again.", file=sys.stderr)
        sys.exit(130)
