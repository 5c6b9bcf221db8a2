"""The passing of a run's iterations to rank 0, which stores them, and back in order to resume."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
import json
from pathlib import Path
from typing import Any
from uuid import uuid4
import weakref

import numpy as np

from pipeline_src.errors import logger
from pipeline_src.fem import DistributedMesh, lagrange
from pipeline_src.geometry.cells import Mesh, reference_corners
from pipeline_src.iteration import Iteration
from pipeline_src.loop import Refiner, iterate
from pipeline_src.parallel.exchange import Lookup
from pipeline_src.parallel.root import collecting, deal, on_root
from pipeline_src.problem import Problem, Row, Solution
from pipeline_src.run import records
from pipeline_src.run.outcome import Outcome
from pipeline_src.storage.checkpoint import PartialRun
from pipeline_src.storage.versions import library_versions, revision


@dataclass(frozen=True)
class Origin:
    """What a run file says of how it came about, beyond what the problem knows."""

    identity: str = field(default_factory=lambda: uuid4().hex[:16])
    """A killed run is resumed only by one of the same identity. By default, none is."""
    attributes: Mapping[str, Any] = field(default_factory=dict)
    """These take the place of the file's own."""
    warnings: list[str] = field(default_factory=list)
    """Those so far. The run adds its own."""


class Recorder:
    """A run file in the making. Every rank has to make the same calls."""

    def __init__(self, problem: Problem, output: Path, origin: Origin) -> None:
        cell_type = problem.mesh.cell_type
        self._comm = comm = problem.mesh.comm
        self._origin = origin
        self._last_mesh: Callable[[], DistributedMesh | None] = lambda: None
        case = {"domain": {"python": "mesh"}, "target": dict(problem.target.settings)}
        self._attributes = {
            "case": json.dumps(case | problem.parameters.as_case(), sort_keys=True),
            "formulation": problem.formulation,
            "cell_type": cell_type,
            "identity": origin.identity,
            "source": "",
            "ranks": comm.size,
            **origin.attributes,
        }
        self._partial = partial = PartialRun(output, origin.identity, origin.warnings)
        nodes = lagrange(cell_type, problem.parameters.degree).basix_element.points
        further = problem.further_variables
        self.rows: list[Row] = on_root(comm, lambda: [*partial.open(cell_type, nodes, further)])
        """The history that is stored. At first, that is what a killed run has left."""

    def stored(self, name: str, number: int, n_rows: int) -> np.ndarray:
        """This rank's block of the first rows of an array of a stored iteration."""
        pieces = self._partial.stored(number) if self._comm.rank == 0 else []
        return deal(self._comm, (piece for key, piece in pieces if key == name), n_rows)

    def first_on_last_mesh(self) -> int:
        """The number of the iteration with which the last mesh is stored."""
        return on_root(self._comm, self._partial.first_on_last_mesh)

    def append(self, iteration: Iteration) -> None:
        """Store an iteration and log it, unless it was only solved again in order to resume."""
        is_new_mesh = iteration.problem.mesh is not self._last_mesh()
        self._last_mesh = weakref.ref(iteration.problem.mesh)
        if iteration.number < len(self.rows):
            return
        row = iteration.row
        arrays = records.arrays(iteration, is_new_mesh)
        collecting(
            self._comm, arrays, lambda whole: self._partial.append(row, whole, iteration.is_last)
        )
        self.rows.append(row)
        if self._comm.rank == 0:
            logger.info(records.log_line(iteration))

    def finish(self, destination: Path, outcome: Outcome, final: records.Fields) -> None:
        """Complete the file and put it in place. Checkpoints stay if another try could go on."""

        def write(whole: dict[str, Any]) -> None:
            attributes = {
                "status": outcome.status,
                "reason": outcome.reason,
                **self._attributes,
                "warnings": "\n".join(self._origin.warnings),
                "revision": revision(),
                **library_versions(),
            }
            self._partial.finish(destination, attributes, outcome.results, whole)
            if outcome.is_final:
                self._partial.discard()

        collecting(self._comm, final, write)

    def close(self) -> None:
        """Give up the file and its lock."""
        self._partial.close()


def resumed(first: Problem, recorder: Recorder, refine: Refiner) -> Iterator[Iteration]:
    """The loop from the last stored iteration, which is solved again to decide the next step.

    `first` is the problem on the starting mesh.
    """
    comm = first.mesh.comm
    cell_type = first.mesh.cell_type
    *earlier, last = recorder.rows
    number = last["iteration"]
    n_cells = last["n_cells"]
    with_mesh = recorder.first_on_last_mesh()
    if comm.rank == 0:
        logger.warning("Resuming from iteration %d.", number)

    x = recorder.stored("nodes", with_mesh, last["n_vertices"])
    cell_nodes = recorder.stored("cell_nodes", with_mesh, n_cells)
    block = Mesh(cell_type, x, cell_nodes[:, : len(reference_corners(cell_type))])
    by_cell = {name: recorder.stored(name, with_mesh, n_cells) for name in first.cell_data.by_cell}
    problem = first.like(*replace(first.cell_data, by_cell=by_cell).distributed(block, comm))

    guess = None
    if problem.is_nonlinear:
        V = problem.V
        u, z = (recorder.stored(name, number, V.node_map.size_global) for name in ("u", "z"))
        in_place = Lookup(comm, len(u), V.ordering.places)
        guess = Solution(V.function(in_place(u)), V.function(in_place(z)))
    alpha_h = problem.mesh.from_input(recorder.stored("alpha_h", number, n_cells))
    return iterate(problem, refine, earlier, alpha_h, guess)
