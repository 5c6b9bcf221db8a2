"""`adareg check`: what a case would solve, and what its regions match, before any solve."""

from __future__ import annotations

from dataclasses import replace
import json
from pathlib import Path
import sys
from typing import TYPE_CHECKING

from adareg.dolfinx_check import require_dolfinx
from adareg.errors import NOTES
from adareg.report.in_words import MEASURES, Start, in_words
from adareg.settings.case import Case, validate_case
from adareg.settings.document import Document, read_yaml
from adareg.workflow.plan import Plan
from pipeline_src.errors import InputError, Stopped

if TYPE_CHECKING:
    from adareg.problems.general.matches import Match
    from adareg.problems.general.problem import GeneralProblem
    from pipeline_src.problem import Problem

TRIED_UNKNOWNS = 50_000
"""A scheme is solved once on its starting mesh, unless that has more and would take seconds."""


def _draw(problem: GeneralProblem, found: list[Match], plot: Path) -> None:
    from adareg.plots.regions import regions
    from adareg.plots.style import drawing

    split = len(problem.fields.conditions) + 1
    conditions = {match.name: match.share for match in found[:split]}
    on_facets = {match.name: match.share for match in found[split:] if match.on_boundary}
    in_cells = {match.name: match.share for match in found if not match.on_boundary}
    facets = problem.cell_data.facets(problem.mesh).corners
    with drawing([plot]) as figure:
        regions(figure, problem.mesh.block, facets, conditions, on_facets, in_cells)


def _try_scheme(first: Problem) -> None:
    """Some mistakes show only in a solution, such as a negative square."""
    from pipeline_src.loop import iterate

    if first.n_unknowns <= TRIED_UNKNOWNS:
        try:
            next(iterate(first))
        except Stopped as stop:
            raise InputError(f"The first solve failed: {stop.reason}") from None


def _start(case: Case, document: Document, plot: Path | None) -> Start:
    """Reads the case's files, if it has any. The paper's problem on a shape needs no mesh."""
    domain = case.domain
    has_files = domain.file or case.data_files or case.own_functions
    if not (has_files or case.general_keys or plot):
        return Start(str(domain.cell_type), domain.vertices, domain.total_cells)
    require_dolfinx()
    from adareg.case.job import prepare
    from adareg.problems.general.matches import actuator_matches, matches
    from adareg.problems.general.problem import GeneralProblem
    from adareg.run.start import starting_problem

    job = prepare(document)
    if not (case.general_keys or case.scheme or plot):
        return Start(job.block.cell_type, len(job.block.x), len(job.block.cells))
    first = starting_problem(job)
    if case.scheme:
        _try_scheme(first)
    problem = GeneralProblem(first.case, first.fields, first.mesh, first.cell_data)
    found = [*matches(problem.fields, problem.measures), *actuator_matches(problem.system.controls)]
    if plot:
        _draw(problem, found, plot)
    mesh = problem.mesh
    sizes = {match.name: (match.count, match.on_boundary, match.size) for match in found}
    sensors = len(job.fields.sensors.x) if job.fields.sensors else 0
    start = Start(mesh.cell_type, mesh.n_vertices, mesh.n_cells, sizes, sensors)
    return replace(start, case=first.case, unknowns=first.n_unknowns) if case.scheme else start


def _print_sizes(start: Start) -> None:
    for name, (count, on_boundary, size) in start.matches.items():
        things = "facets" if on_boundary else "cells"
        print(f"  {name:30}{count:9,d} {things:7}{MEASURES[start.dim - on_boundary]} {size:.4g}")


def check_file(path: Path, plot: Path | None, as_words: bool) -> None:
    """Print what a case or each run of a config would solve, and draw its regions to `plot`."""
    document = read_yaml(path)
    if document.data.keys() & {"experiments", "extends", "figures", "results"}:
        if plot:
            raise InputError(f"{path}: --plot: takes a case, and this is a config.")
        cases = {run.name: run.case for run in Plan.load([path]).runs.values()}
    else:
        cases = {"": validate_case(document)}
    seen: dict[str, str] = {}
    for name, case in cases.items():
        if not as_words:
            print(f"{name} {case.to_json()}".lstrip())
        problem = case.model_dump_json(exclude={"alpha", "adapt", "solver"})
        problem += str(case.own_functions)
        if case.scheme:  # it may lack an option, or an estimator that only this run needs
            adapt = case.adapt
            problem += str([sorted(adapt.options or ()), adapt.strategy, adapt.refine])
        if (first := seen.setdefault(problem, name)) != name:
            if as_words:
                print(f"{name}: as {first}, but for α and the settings of the run.\n")
            continue
        own = Document(json.loads(case.to_json()), f"{path}: {name}") if name else document
        notes: list[str] = []
        NOTES.set(notes)
        start = _start(case, own, plot)
        if as_words:
            print(f"{name or path}\n{in_words(case, start)}\n")
        else:
            _print_sizes(start)
        # Where the JSON stands alone, a program may take all of the output for it.
        for text in dict.fromkeys(notes):
            print(f"  {text}", file=sys.stdout if as_words or start.matches else sys.stderr)
    if plot:
        print(f"Wrote {plot}")
