"""What a cell passes on to its children: its tags, and how densely each field is sampled in it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pipeline_src.fem.partition import Facets, Partition
from pipeline_src.geometry.cells import facet_corners
from pipeline_src.geometry.labels import UNUSED, facet_holding
from pipeline_src.inputs.fields import Data


def sampling_name(data: Data) -> str:
    """Fit for NetCDF, whatever an actuator is called."""
    return f"sampling_{data.name.encode().hex()}"


@dataclass(frozen=True)
class CellData:
    by_cell: dict[str, np.ndarray]

    @property
    def cell_label(self) -> np.ndarray | int:
        return self.by_cell.get("cell_label", 0)

    def labels(self, cells: np.ndarray, facets: np.ndarray | None = None) -> np.ndarray:
        """Of these cells, or of one facet of each."""
        name, index = (
            ("cell_label", (cells,)) if facets is None else ("facet_label", (cells, facets))
        )
        return self.by_cell[name][index] if name in self.by_cell else np.zeros_like(cells)

    def facets(self, mesh: Partition) -> Facets:
        """Those that have a condition: the boundary, and inner ones with a value."""
        labels = self.by_cell.get("facet_label")
        return mesh.boundary if labels is None else mesh.facets(*np.nonzero(labels != UNUSED))

    def sampling(self, *fields: Data) -> np.ndarray | float:
        """The largest piece of each cell that integrates all of these fields."""
        known = [self.by_cell[name] for name in map(sampling_name, fields) if name in self.by_cell]
        return np.min(known, axis=0) if known else np.inf

    def passed_to(
        self,
        cells: Partition,
        inherit: Callable[[np.ndarray], np.ndarray],
        corners: Callable[[], np.ndarray],
    ) -> "CellData":
        """For cells that each lie in one of these, whose `corners` tell which facet is which."""
        by_cell = {name: inherit(values) for name, values in self.by_cell.items()}
        if (labels := by_cell.get("facet_label")) is not None:
            near = np.flatnonzero((labels != UNUSED).any(axis=1))
            parents = inherit(corners())[near]
            own = cells.corners_of(near)
            by_cell["facet_label"] = np.full_like(labels, UNUSED)
            for facet, ends in enumerate(facet_corners(cells.cell_type)):
                side = facet_holding(cells.cell_type, parents, own[:, ends].mean(axis=1))
                by_cell["facet_label"][near, facet] = np.where(side < 0, UNUSED, labels[near, side])
        return CellData(by_cell)
