"""Passes each iteration to rank 0, which stores it, and hands stored arrays back to resume."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4
import weakref

import numpy as np

from pipeline_src.errors import logger
from pipeline_src.fem import DistributedMesh, lagrange
from pipeline_src.iteration import Iteration
from pipeline_src.parallel.root import collecting, on_root, require_agreement, scatter_pieces
from pipeline_src.problem import Problem, Row
from pipeline_src.run.arrays import Blocks, arrays_of
from pipeline_src.run.log import log_line
from pipeline_src.run.outcome import Outcome
from pipeline_src.storage.checkpoint import PartialRun
from pipeline_src.storage.history import plain_row
from pipeline_src.storage.versions import library_versions, revision


class Dependencies:
    """What a run finds out that it depends on only as it goes. By default that is nothing."""

    def noted(self) -> Any:
        """Those so far, as a checkpoint can hold them in JSON. Every rank calls this."""

    def resumes(self, noted: Any) -> bool:
        """True if a checkpoint with these notes is still good. Rank 0 alone calls this."""
        return True

    def attributes(self, identity: str) -> dict[str, str]:
        """What the finished file says of them, with its whole identity. Every rank calls this."""
        return {"identity": identity}


@dataclass(frozen=True)
class Origin:
    """What a run file says of how it came about, beyond what the problem knows."""

    identity: str = field(default_factory=lambda: uuid4().hex[:16])
    """A killed run is resumed only by one of the same identity. By default, none is."""
    attributes: Mapping[str, Any] = field(default_factory=dict)
    """These take the place of the file's own."""
    warnings: list[str] = field(default_factory=list)
    """Those so far. The run adds its own."""
    dependencies: Dependencies = field(default_factory=Dependencies)


class Recorder:
    """A run file in the making. Every rank has to make the same calls."""

    def __init__(self, problem: Problem, output: Path, origin: Origin) -> None:
        cell_type = problem.mesh.cell_type
        self._comm = comm = problem.mesh.comm
        self._origin = origin
        self._last_mesh: Callable[[], DistributedMesh | None] = lambda: None
        self._attributes = {
            "case": problem.as_case(),
            "formulation": problem.formulation,
            "traits": problem.traits().to_json(),
            "cell_type": cell_type,
            "source": "",
            "ranks": comm.size,
            **origin.attributes,
        }
        require_agreement(comm, "cases", self._attributes["case"])
        self._partial = PartialRun(
            output, origin.identity, origin.warnings, origin.dependencies.resumes
        )
        nodes = lagrange(cell_type, problem.parameters.degree).basix_element.points
        start = partial(self._partial.open, cell_type, nodes, problem.further_variables)
        self.rows: list[Row] = [*on_root(comm, start)]
        """The history that is stored. At first, that is what a killed run has left."""

    def stored(self, name: str, number: int, n_rows: int) -> np.ndarray:
        """This rank's block of the first rows of an array of a stored iteration."""
        pieces = self._partial.stored(number) if self._comm.rank == 0 else []
        return scatter_pieces(self._comm, (piece for key, piece in pieces if key == name), n_rows)

    def stored_names(self, number: int) -> list[str]:
        """The names of the arrays of a stored iteration."""
        return on_root(self._comm, lambda: sorted({key for key, _ in self._partial.stored(number)}))

    def first_on_last_mesh(self) -> int:
        """The number of the iteration with which the last mesh is stored."""
        return on_root(self._comm, lambda: self._partial.writer.first_on_last_mesh())

    def append(self, iteration: Iteration, times: Row) -> None:
        """Store an iteration and log it, unless it was only solved again in order to resume."""
        is_new_mesh = iteration.problem.mesh is not self._last_mesh()
        self._last_mesh = weakref.ref(iteration.problem.mesh)
        if iteration.number < len(self.rows):
            return
        arrays = arrays_of(iteration, is_new_mesh)
        row = plain_row({**iteration.row, **times})
        noted = self._origin.dependencies.noted()
        store = partial(self._partial.append, row, noted, is_last=iteration.is_last)
        collecting(self._comm, arrays, store)
        self.rows.append(row)
        if self._comm.rank == 0:
            logger.info(log_line(iteration))

    def finish(self, destination: Path, outcome: Outcome, final: Blocks) -> None:
        """Complete the file and put it in place. Checkpoints stay if another try could go on."""

        of_dependencies = self._origin.dependencies.attributes(self._origin.identity)

        def write(whole: dict[str, Any]) -> None:
            attributes = {
                "status": outcome.status,
                "reason": outcome.reason,
                **of_dependencies,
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
