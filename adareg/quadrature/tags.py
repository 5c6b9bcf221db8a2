"""The labels of cells and facets, which stand for a mesh's tags and follow its refinement."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from adareg.geometry.labels import UNUSED, facet_holding
from pipeline_src.fem import CellData, Corners, DistributedMesh, Facets, Inherit
from pipeline_src.geometry.cells import facet_corners


@dataclass(frozen=True)
class TaggedCellData(CellData):
    """Cell data that may hold `cell_label`, `facet_label` and a scheme's `inner_label`."""

    start: tuple[DistributedMesh, dict[str, np.ndarray]] | None = None
    """The starting mesh and its data, if the run is to return to them."""

    def labels(self, cells: np.ndarray, facets: np.ndarray | None = None) -> np.ndarray:
        """The labels of these cells, or of one facet of each."""
        name = "cell_label" if facets is None else "facet_label"
        index = (cells,) if facets is None else (cells, facets)
        return self.by_cell[name][index] if name in self.by_cell else np.zeros_like(cells)

    def facets(self, mesh: DistributedMesh) -> Facets:
        """The facets that have a condition: the boundary, and inner ones with a value."""
        labels = self.by_cell.get("facet_label")
        return mesh.boundary if labels is None else mesh.facets(*np.nonzero(labels != UNUSED))

    def passed_to(self, mesh: DistributedMesh, inherit: Inherit, corners: Corners) -> Self:
        passed = super().passed_to(mesh, inherit, corners)
        for name in sorted(passed.by_cell.keys() & {"facet_label", "inner_label"}):
            labels = passed.by_cell[name]
            near = np.flatnonzero((labels != UNUSED).any(axis=1))
            parents = inherit(corners())[near]
            own = mesh.corners_of(near)
            passed.by_cell[name] = new = np.full_like(labels, UNUSED)
            for facet, ends in enumerate(facet_corners(mesh.cell_type)):
                side = facet_holding(mesh.cell_type, parents, own[:, ends].mean(axis=1))
                new[near, facet] = np.where(side < 0, UNUSED, labels[near, side])
        return passed
