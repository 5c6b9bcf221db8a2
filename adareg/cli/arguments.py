"""The arguments of `adareg`."""

import argparse
from functools import partial
from pathlib import Path

from adareg.cli import commands

EXIT_CODES = (
    "Exit codes: 0 done, 1 could not write, 2 bad input, 3 stopped short of the tolerances."
)
GROUPS = {
    "commands for one case": {
        "check": "case.yaml --plot regions.png",
        "solve": "case.yaml -o run.nc",
        "info": "run.nc",
        "plot": "run.nc -o answer.png",
        "export": "run.nc",
        "video": "run.nc",
        "spectrum": "run.nc --iterations final",
    },
    "commands for a study of many": {"init": "my-study", "schema": "case > case.schema.json"},
    "steps that the workflow runs": dict.fromkeys(
        ["mesh", "accept", "figure", "table", "claims", "page"], ""
    ),
}
"""Each command, with the arguments of an example if it is for people."""


def _listing() -> str:
    lines = ["Adaptive regularisation for PDE-constrained optimal control."]
    for title, examples in GROUPS.items():
        lines += ["", f"{title}:"]
        for name, example in examples.items():
            lines.append(f"  {name:10}{getattr(commands, name).__doc__}")
            if example:
                lines.append(f"{'':14}adareg {name} {example}")
    return "\n".join(lines)


def make_parser() -> argparse.ArgumentParser:
    """The parser of all subcommands. Each sets `function` to the one that carries it out."""
    parser = argparse.ArgumentParser(
        prog="adareg",
        usage="adareg [-h] [--version] COMMAND ...",
        description=_listing(),
        epilog=f"`adareg COMMAND --help` lists a command's options.\n{EXIT_CODES}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    subparsers = parser.add_subparsers(prog="adareg", metavar="COMMAND", help=argparse.SUPPRESS)
    examples = {name: example for group in GROUPS.values() for name, example in group.items()}

    def command(
        name: str, source: str | None = None, output: str | None = None
    ) -> argparse.ArgumentParser:
        function = getattr(commands, name)
        sub = subparsers.add_parser(name, description=function.__doc__)
        sub.epilog = f"Example: adareg {name} {examples[name]}" if examples[name] else None
        sub.set_defaults(function=function)
        if source:
            sub.add_argument(source.split(".")[0].lower(), type=Path, metavar=source)
        if output:
            sub.add_argument("-o", "--output", type=Path, help=f"default: {output}")
        return sub

    def takes_runs(sub: argparse.ArgumentParser) -> None:
        repeated = partial(sub.add_argument, action="append", default=[])
        runs = "an experiment's name, then its runs; repeat for each experiment"
        repeated("--experiment", nargs="+", metavar=("NAME", "RUN.nc"), help=runs)
        swept = 'its swept keys, with a value for each run, as in {"degree": [1, 2]}'
        repeated("--swept", nargs=2, metavar=("NAME", "JSON"), help=swept)
        sub.add_argument("--spectra", nargs="*", type=Path, default=[], help="of those runs")
        more = "a file with further arguments, each ended by a NUL, for more than a line can take"
        sub.add_argument("--arguments", type=Path, help=more)

    solve = command("solve", "CASE.yaml", "CASE.nc")
    solve.epilog = f"{solve.epilog}. {EXIT_CODES}"
    solve.add_argument("--mesh", type=Path, help="the case's mesh, as made by `adareg mesh`")
    solve.add_argument(
        "--ranks",
        type=int,
        help="start under mpiexec on this machine; 1 solves alone, even as a launched task",
    )
    solve.add_argument("--launched", action="store_true", help=argparse.SUPPRESS)
    solve.add_argument("--log", type=Path, help="also append the line per iteration to this file")
    stopped = "write a run that stops short here, not to OUTPUT"
    solve.add_argument("--stopped-output", type=Path, help=stopped)
    for_workflows = solve.add_mutually_exclusive_group()
    for_workflows.add_argument(
        "--accept",
        choices=["converged", "stopped"],
        help="for workflows: take an earlier try's run if it is of this case; "
        "with `stopped`, one that stops short becomes OUTPUT too",
    )
    for_workflows.add_argument(
        "--outcome",
        type=Path,
        help="for clusters: report here how it ended, fail only if another try could help, "
        "and leave the run to `adareg accept`",
    )
    accept = command("accept", "OUTCOME.json")
    accept.add_argument("-o", "--output", type=Path, required=True)
    accept.add_argument("--stopped", type=Path, help="accept this run too, which stopped short")

    command("info", "RUN.nc")
    plot = command("plot", "RUN.nc", "RUN.png")
    plot.add_argument("--iteration", type=int, help="draw the solver's view of this iteration")
    video = command("video", "RUN.nc", "RUN.mp4")
    command("export", "RUN.nc", "RUN.pvd, with the series in the folder RUN_vtu")
    spectrum = command("spectrum", "RUN.nc", "RUN.spectrum.nc")
    spectrum.add_argument("--iterations", choices=["all", "final"], default="all")
    spectrum.add_argument("--case", type=Path, help="the run's case, if its files have moved")
    command("init", "DIR")
    check = command("check", "FILE.yaml")
    check.add_argument("--plot", type=Path, metavar="OUT.png", help="draw what its regions match")
    form = check.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="for programs; the default in a pipe")
    form.add_argument("--words", action="store_true", help="for people; the default on a terminal")
    command("schema").add_argument("kind", choices=["config", "case"], nargs="?", default="config")
    command("mesh", "CASE.yaml", "CASE.mesh.nc")

    figure = command("figure")
    figure.add_argument("settings", help="an entry of the config's `figures`, as JSON")
    figure.add_argument("-o", "--output", type=Path, nargs="+", required=True)
    takes_runs(figure)
    table = command("table")
    table.add_argument("-o", "--output", type=Path, required=True)
    table.add_argument("--figure", default="", help="the figure whose table it is, as JSON")
    table.add_argument("--numbers", type=Path, help="also write the macro \\result to this file")
    table.add_argument("--orders", action="store_true", help="errors by mesh, and also as LaTeX")
    takes_runs(table)
    claims = command("claims", "PUBLISHED.yaml")
    claims.add_argument("-o", "--output", type=Path, required=True, help="a folder")
    takes_runs(claims)
    page = command("page", "CONTENTS.json")
    page.add_argument("-o", "--output", type=Path, required=True)
    for sub in (video, figure, table, claims, page):
        sub.add_argument("--receipt", type=Path, help="record here what the output was made from")
    return parser
