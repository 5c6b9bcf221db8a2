"""The passing of a run's iterations from all ranks to rank 0, which stores them."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from pipeline_src.errors import logger
from pipeline_src.fem.parallel.root import collecting, deal, on_root
from pipeline_src.fem.reference import lagrange
from pipeline_src.iteration import Iteration
from pipeline_src.problem import Problem, Row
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

    def append(self, iteration: Iteration) -> None:
        """Store an iteration and log it, unless it was only solved again in order to resume."""
        if iteration.number < len(self.rows):
            return
        row = iteration.row
        is_new_mesh = not self.rows or row["n_cells"] != self.rows[-1]["n_cells"]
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
