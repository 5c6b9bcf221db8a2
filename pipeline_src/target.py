"""The target d, which the state should come close to."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from pipeline_src.exact import ExactSolution
from pipeline_src.fem import CellData, Space
from pipeline_src.fem.projection import projection
from pipeline_src.geometry.cells import PointFunction
from pipeline_src.parallel.root import collectively


class Target(Protocol):
    """What the method asks of a target."""

    @property
    def exact(self) -> ExactSolution | None:
        """The solution of the paper's problem for this target, if that is known."""

    @property
    def settings(self) -> Mapping[str, Any]:
        """The keys that stand for this target in a run file's case."""

    def projected(self, V: Space, cell_data: CellData) -> tuple[np.ndarray, np.ndarray]:
        """Πd as its values (cell, node), and ‖d − Πd‖² by cell. Π is the cell's L² projection."""

    def at_nodes(self, V: Space, cell_data: CellData) -> dict[str, np.ndarray]:
        """The fields that a run file keeps of the target, at the owned nodes."""


@dataclass(frozen=True)
class FunctionTarget:
    """A target that is a function of points (dim, n)."""

    function: PointFunction
    exact: ExactSolution | None = None
    width: float = np.inf
    """The width of its narrowest feature, where that is known."""
    settings: Mapping[str, Any] = field(default_factory=lambda: {"python": "function"})

    def projected(self, V: Space, cell_data: CellData) -> tuple[np.ndarray, np.ndarray]:
        """Πd and ‖d − Πd‖², from as many samples as the survey found needful."""
        sampling = cell_data.sampling("target")
        found = collectively(V.comm, lambda: projection(self.function, V.mesh, V.degree, sampling))
        return found.coefficients[0], found.remainder[0]

    def at_nodes(self, V: Space, cell_data: CellData) -> dict[str, np.ndarray]:
        """d itself."""
        return {"target": np.asarray(self.function(V.nodes.T), dtype=float)}
