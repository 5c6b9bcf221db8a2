"""What the regions and conditions of a case match, seen before any solve."""

from pathlib import Path

from pipeline_src.method.general.problem import GeneralProblem
from pipeline_src.run.job import prepare
from pipeline_src.run.matches import matches
from pipeline_src.run.start import starting_problem
from pipeline_src.settings.document import Document

MEASURES = ["count", "length", "area", "volume"]


def show_matches(document: Document, plot: Path | None = None) -> None:
    start = starting_problem(prepare(document))
    problem = GeneralProblem(start.case, start.fields, start.cells, start.cell_data)
    found = list(matches(problem))
    dim = problem.cells.dim
    for match in found:
        things, measure = ("facets", dim - 1) if match.on_boundary else ("cells", dim)
        print(f"  {match.name:30}{match.count:9,d} {things:7}{MEASURES[measure]} {match.size:.4g}")
    if plot:
        from pipeline_src.plots.regions import regions
        from pipeline_src.plots.style import drawing

        split = len(problem.fields.conditions) + 1
        conditions = {match.name: match.share for match in found[:split]}
        on_facets = {match.name: match.share for match in found[split:] if match.on_boundary}
        in_cells = {match.name: match.share for match in found if not match.on_boundary}
        with drawing([plot]) as figure:
            regions(
                figure,
                problem.cells.block,
                problem.cell_data.facets(problem.cells).corners,
                conditions,
                on_facets,
                in_cells,
            )
        print(f"Wrote {plot}")
