"""The subcommands of `adareg`. Each imports what it needs, so that the light ones start at once."""

from __future__ import annotations

from argparse import Namespace
from collections import defaultdict
from functools import partial
import json
import logging
import os
from pathlib import Path
import sys
from typing import TYPE_CHECKING

from adareg.dolfinx_check import require_dolfinx
from adareg.errors import NoMemory
from adareg.storage.identity import stored_attributes, summary_identity, write_receipt
from adareg.workflow import handover
from adareg.workflow.fork_client import OWN_JOB
from pipeline_src.errors import InputError, Stopped, logger
from pipeline_src.run.outcome import STOPPED_SHORT
from pipeline_src.run.startup import unjoined_message, unjoined_tasks
from pipeline_src.storage.files import writing

if TYPE_CHECKING:
    from adareg.storage.run import Run


def speaks() -> bool:
    """Under MPI only rank 0 does."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi is None or not mpi.Is_initialized() or bool(mpi.COMM_WORLD.rank == 0)


def _output(arguments: Namespace, source: Path, suffix: str) -> Path:
    output: Path = arguments.output or source.with_name(source.stem + suffix)
    if output.exists() and source.exists() and output.samefile(source):
        raise InputError(f"{output}: is the input. Name another file for the output.")
    return output


def _run(arguments: Namespace) -> Run:
    """The workflow may keep a run that has no iteration. That must not hold up the build."""
    from adareg.storage.run import Run

    run = Run.open(arguments.run)
    if OWN_JOB not in os.environ:
        run.require_iterations()
    return run


def _experiments(arguments: Namespace) -> dict[str, list[Run]]:
    from adareg.storage.run import open_runs

    paths = [Path(path) for _, *paths in arguments.experiment for path in paths]
    runs = iter(open_runs(paths, arguments.spectra))
    experiments = {name: [next(runs) for _ in paths] for name, *paths in arguments.experiment}
    for name, own in experiments.items():
        try:
            columns: dict[str, list[float | str]] = defaultdict(list)
            for part in (json.loads(text) for of, text in arguments.swept if of == name):
                for key, values in part.items():
                    columns[key] += values
            for number, run in enumerate(own):
                run.experiment = name
                run.swept = {key: values[number] for key, values in columns.items()}
        except (ValueError, AttributeError, LookupError, TypeError):
            raise InputError(f"--swept {name}: must give each key a value for each run.") from None
    return experiments


def _identity(arguments: Namespace, stage: str, settings: str, runs: dict[str, list[Run]]) -> str:
    named = {
        key: [(run.name, run.identity, dict(run.swept)) for run in group]
        for key, group in runs.items()
    }
    paths = getattr(arguments, "spectra", [])
    spectra = [stored_attributes(path).get("identity", "") for path in paths]
    return summary_identity(stage, settings, named, spectra)


def _solve(arguments: Namespace) -> tuple[int, str, str, bool]:
    """The exit code, any complaint, the identity, and whether another try would end the same."""
    require_dolfinx()
    from adareg.case.job import prepare
    from adareg.problems.catalogue import problem_for
    from adareg.report.cost import cost_lines
    from adareg.run.solving import run_job
    from pipeline_src.parallel.root import on_root

    if arguments.ranks is None and (tasks := unjoined_tasks()):
        raise InputError(
            f"{unjoined_message(tasks)} If each is meant to solve a case of its own, "
            "add `--ranks 1`."
        )
    job = prepare(arguments.case, arguments.mesh)
    output = _output(arguments, arguments.case, ".nc")
    is_handed_over = arguments.outcome or arguments.accept
    finished = handover.held(output) if is_handed_over else output
    stopped = arguments.stopped_output or finished
    outcome = None
    if is_handed_over:
        earlier = partial(handover.earlier_outcome, job.case, job.files.identity, finished, stopped)
        outcome = on_root(job.comm, earlier)
    if outcome and speaks():
        print("This case has been solved before, so that run is taken.")
    if outcome is None:
        outcome = run_job(job, output, True, finished, stopped)
        if outcome.converged and speaks():
            line = "Converged after {iteration} iterations, on {n_vertices:,} vertices."
            print(line.format_map(outcome.history))
            settings = job.case.model_dump(exclude_none=True)
            print(cost_lines(settings, problem_for(job.case).traits(), outcome.results))
            print(*filter(None, [*job.files.inferred, outcome.remark, f"Wrote {output}"]), sep="\n")
    identity = stored_attributes(finished if outcome.converged else stopped).get("identity", "")
    code = 0 if outcome.converged else STOPPED_SHORT
    is_kept = outcome.converged or (arguments.accept == "stopped" and outcome.is_final)
    if arguments.accept and is_kept:
        on_root(job.comm, lambda: handover.put_in_place(code, output, stopped))
        code = 0
        stopped = output
    complaint = (
        f"NOT CONVERGED ({outcome.status}): {outcome.reason}\nThe solves so far are in {stopped}"
    )
    return code, "" if outcome.converged else complaint, identity, outcome.is_final


def complain(message: str) -> None:
    """Print a message on standard error, once for all ranks."""
    if message and speaks():
        print(f"adareg: {message}", file=sys.stderr)


def solve(arguments: Namespace) -> int:
    """Run one case. A killed solve resumes when it is run again."""

    if arguments.log:
        with writing(arguments.log):
            arguments.log.parent.mkdir(parents=True, exist_ok=True)
            handler = logging.FileHandler(arguments.log, encoding="utf-8")
        logger.addHandler(handler)
    try:
        code, message, identity, is_final = _solve(arguments)
    except InputError as error:
        code = 2
        message = str(error)
        identity = ""
        is_final = not isinstance(error, NoMemory)
    complain(message)
    if not (arguments.outcome and is_final):
        return code
    if speaks():
        handover.report_outcome(arguments.outcome, code, message, identity)
    return 0


def accept(arguments: Namespace) -> int:
    """Put the run of `solve --outcome` in place, or fail as that solve would have."""

    code, message = handover.accept(arguments.outcome, arguments.output, arguments.stopped)
    complain(message)
    return code


def info(arguments: Namespace) -> None:
    """Summarise a run."""
    from adareg.report.summary import describe
    from adareg.storage.run import Run

    print(describe(Run.open(arguments.run)))


def plot(arguments: Namespace) -> None:
    """Draw a run's answer and its history."""
    from adareg.plots.catalogue import overview
    from adareg.plots.style import drawing

    output = _output(arguments, arguments.run, ".png")
    with drawing([output]) as figure:
        overview(figure, _run(arguments), arguments.iteration)
    print(f"Wrote {output}")


def video(arguments: Namespace) -> None:
    """Make an MP4 with a frame for each iteration."""
    from adareg.plots.video import write_video

    run = _run(arguments)
    output = _output(arguments, arguments.run, ".mp4")
    identity = _identity(arguments, "plot", "video", {"": [run]})
    write_video(run, output)
    write_receipt(arguments.receipt, identity, [output])


def export(arguments: Namespace) -> None:
    """Write every iteration as a series that ParaView opens."""
    from adareg.storage.paraview import write_series

    output = _output(arguments, arguments.run, ".pvd")
    print(f"Wrote {write_series(_run(arguments), output)}")


def spectrum(arguments: Namespace) -> None:
    """Compute the extreme eigenvalues of a run's matrices."""
    require_dolfinx()
    from adareg.run.stored import problems_of
    from adareg.storage.identity import spectrum_identity
    from pipeline_src.conditioning.spectrum import spectrum, write_spectrum

    run = _run(arguments)
    output = _output(arguments, arguments.run, ".spectrum.nc")
    numbers = range(run.n_solves)[0 if arguments.iterations == "all" else -1 :]
    identity = spectrum_identity(run.identity, arguments.iterations)
    try:
        data = spectrum(run, numbers, problems_of(run, arguments.case) if numbers else None)
    except Stopped as stop:  # a scheme's code runs again, and may fail
        raise InputError(f"{run.path}: {stop.reason}") from None
    write_spectrum(data, output, run_identity=run.identity, identity=identity)


def init(arguments: Namespace) -> None:
    """Write the workflow, its config and its locked environment into a folder."""
    from adareg.cli.template import copy_workflow

    for kept in copy_workflow(arguments.dir):
        print(f"{kept} was there already, and is left as it is.")
    print(f"Wrote the workflow to {arguments.dir}. Run it there with: snakemake --cores 2")


def check(arguments: Namespace) -> None:
    """Say what a case or a workflow config would solve, without running it."""
    from adareg.cli.check import check_file

    in_words = arguments.words or (sys.stdout.isatty() and not arguments.json)
    check_file(arguments.file, arguments.plot, in_words)


def schema(arguments: Namespace) -> None:
    """Print the JSON Schema of a config or a case, for editors."""
    from adareg.settings.schema import json_schema

    print(json.dumps(json_schema(arguments.kind), indent=2, ensure_ascii=False))


def mesh(arguments: Namespace) -> None:
    """Generate or convert the starting mesh of a case."""
    from adareg.case.domains import read_domain, write_mesh
    from adareg.settings.document import read_yaml
    from adareg.settings.domain import Domain
    from adareg.settings.validation import validate

    document = read_yaml(arguments.case)
    given = document.data.get("domain", {})
    domain = validate(Domain, given, lambda key, text: document.error(("domain", *key), text))
    write_mesh(read_domain(domain), _output(arguments, arguments.case, ".mesh.nc"))


def figure(arguments: Namespace) -> None:
    """Draw one of the workflow's figures."""
    from adareg.plots.catalogue import draw
    from adareg.plots.style import drawing
    from adareg.settings.config import parse_figure

    settings = parse_figure(arguments.settings)
    runs = _experiments(arguments)
    identity = _identity(arguments, "plot", arguments.settings, runs)
    with drawing(arguments.output) as figure:
        draw(figure, settings, runs)
    write_receipt(arguments.receipt, identity, arguments.output)


def table(arguments: Namespace) -> None:
    """Tabulate some runs as CSV, and for a manuscript as LaTeX."""
    from adareg.report.manuscript import write_columns, write_numbers
    from adareg.report.orders import USUAL, require_quantities, write_orders
    from adareg.report.runs_table import write_table
    from adareg.settings.config import parse_figure

    experiments = _experiments(arguments)
    runs = [run for own in experiments.values() for run in own]
    figure = parse_figure(arguments.figure) if arguments.figure else None
    kind, y, labels = (figure.kind, figure.y, figure.labels) if figure else (None, None, None)
    is_latex = arguments.orders or kind in ("convergence", "table")
    settings = f"{'orders' if is_latex else 'table'}{arguments.figure}"
    identity = _identity(arguments, "report", settings, experiments)
    if figure and kind == "table":
        outputs = write_columns(figure, experiments, arguments.output)
    elif is_latex:
        require_quantities(runs, y or ())
        outputs = write_orders(experiments, arguments.output, y or USUAL, labels)
    else:
        outputs = write_table(runs, arguments.output, labels)
    if arguments.numbers:
        outputs += write_numbers(runs, arguments.numbers)
    write_receipt(arguments.receipt, identity, outputs)


def claims(arguments: Namespace) -> None:
    """Put published numbers beside the computed ones, as CSV and LaTeX."""
    from adareg.report.claims import write_claims
    from adareg.settings.published import read_published
    from adareg.storage.identity import claims_digest

    published = read_published(arguments.published)
    runs = _experiments(arguments)
    identity = _identity(arguments, "report", claims_digest(*published), runs)
    write_receipt(arguments.receipt, identity, write_claims(*published, runs, arguments.output))


def page(arguments: Namespace) -> None:
    """Write the page that shows all results."""
    from adareg.report.page import write_page

    identity = write_page(arguments.contents, arguments.output)
    write_receipt(arguments.receipt, identity, [arguments.output])
