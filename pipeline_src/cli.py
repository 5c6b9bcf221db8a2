"""The `adareg` command: its arguments, its messages and its exit codes."""

import argparse
import logging
import os
import sys
from pathlib import Path
from typing import NoReturn

from pipeline_src import commands
from pipeline_src.errors import InputError, WriteError
from pipeline_src.launch import relaunch

EXIT_CODES = (
    "Exit codes: 0 done, 1 could not write, 2 bad input, 3 stopped short of the tolerances."
)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="adareg",
        description="Adaptive regularisation for PDE-constrained optimal control.",
        epilog=EXIT_CODES,
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")

    def command(
        name: str, source: str | None = None, output: str | None = None
    ) -> argparse.ArgumentParser:
        function = getattr(commands, name)
        sub = subparsers.add_parser(name, help=function.__doc__, description=function.__doc__)
        sub.set_defaults(function=function)
        if source:
            sub.add_argument(source.split(".")[0].lower(), type=Path, metavar=source)
        if output:
            sub.add_argument("-o", "--output", type=Path, help=f"default: {output}")
        return sub

    def takes_runs(sub: argparse.ArgumentParser) -> None:
        sub.add_argument(
            "--experiment",
            nargs="+",
            action="append",
            default=[],
            metavar=("NAME", "RUN.nc"),
            help="an experiment's name, then its runs; repeat for each experiment",
        )
        sub.add_argument("--spectra", nargs="*", type=Path, default=[], help="of those runs")

    solve = command("solve", "CASE.yaml", "CASE.nc")
    solve.epilog = EXIT_CODES
    solve.add_argument("--mesh", type=Path, help="the case's mesh, as made by `adareg mesh`")
    solve.add_argument("--ranks", type=int, default=1, help="start under mpiexec on this machine")
    solve.add_argument("--log", type=Path, help="also append the line per iteration to this file")
    solve.add_argument(
        "--stopped-output", type=Path, help="write a run that stops short here, not to OUTPUT"
    )

    command("info", "RUN.nc")
    plot = command("plot", "RUN.nc", "RUN.png")
    plot.add_argument("--iteration", type=int, help="draw this iteration's fields, not the final")
    command("video", "RUN.nc", "RUN.mp4")
    command("export", "RUN.nc", "RUN.pvd, with the series in the folder RUN_vtu")
    spectrum = command("spectrum", "RUN.nc", "RUN.spectrum.nc")
    spectrum.add_argument("--iterations", choices=["all", "final"], default="all")
    command("init", "DIR")
    command("check", "FILE.yaml")
    command("schema").add_argument("kind", choices=["config", "case"], nargs="?", default="config")
    command("mesh", "CASE.yaml", "CASE.mesh.nc")

    figure = command("figure")
    figure.add_argument("settings", help="an entry of the config's `figures`, as JSON")
    figure.add_argument("-o", "--output", type=Path, nargs="+", required=True)
    takes_runs(figure)
    table = command("table")
    table.add_argument("-o", "--output", type=Path, required=True)
    takes_runs(table)
    claims = command("claims", "PUBLISHED.yaml")
    claims.add_argument("-o", "--output", type=Path, required=True, help="a folder")
    takes_runs(claims)
    command("page", "CONTENTS.json").add_argument("-o", "--output", type=Path, required=True)
    return parser


class _Stderr(logging.StreamHandler):
    """Looks `sys.stderr` up anew for each record, as the progress display redirects it."""

    def emit(self, record: logging.LogRecord) -> None:
        self.stream = sys.stderr
        super().emit(record)


def _configure(arguments: argparse.Namespace) -> None:
    # A job uses the threads it is given, and by default one. HDF5's locks fail on some clusters,
    # and are not needed: files appear whole, by renaming.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, os.environ.get("OMP_NUM_THREADS", "1"))
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    sys.argv[1:] = []  # PETSc would read them as its own options
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    handler = _Stderr()
    if arguments.function is commands.solve and sys.stderr.isatty():
        handler.setLevel(logging.WARNING)
    logger = logging.getLogger("pipeline_src")
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)


def main() -> NoReturn:
    parser = _parser()
    arguments = parser.parse_args()
    if arguments.version:
        from pipeline_src.provenance import installed_version, revision

        print(f"adareg {installed_version('adareg')} ({revision()})")
        sys.exit(0)
    if "function" not in arguments:
        parser.error("name a command, such as: adareg solve CASE.yaml -o OUT.nc")
    try:
        if arguments.function is commands.solve:
            relaunch(arguments.ranks)
        _configure(arguments)
        sys.exit(arguments.function(arguments) or 0)
    except (InputError, WriteError) as error:
        if commands.speaks():
            print(f"adareg: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        print("adareg: interrupted. The same command takes the work up again.", file=sys.stderr)
        sys.exit(130)
