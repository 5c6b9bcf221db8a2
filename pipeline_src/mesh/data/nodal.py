"""The nodes of the closed control region, each as seen from every cell or facet around it."""

import numpy as np

from pipeline_src.inputs.fields import ControlData, Data
from pipeline_src.mesh.cells import corner_weights
from pipeline_src.mesh.data.boundary import Boundary
from pipeline_src.mesh.data.heritage import Heritage
from pipeline_src.mesh.space import Space

NUDGE = 1e-6
"""Data that jumps at a node is taken from just inside each of the cells around it."""


class ControlNodes:
    def __init__(
        self, V: Space, control: ControlData, boundary: Boundary, heritage: Heritage
    ) -> None:
        self._V, cells = V, V.partition
        if control.boundary:
            chosen = boundary.controlled(control.boundary)
            nodes, x = V.on_facets(chosen)
            owners, labels = cells.boundary.cells[chosen], boundary.labels[chosen]
        else:
            owners = np.arange(cells.n_owned)
            nodes, labels = V.cell_dofs[owners], heritage.labels(owners)
            x = corner_weights(cells.cell_type, V.reference_nodes) @ cells.corners
        x = (x + NUDGE * (x.mean(axis=1, keepdims=True) - x)).reshape(-1, cells.dim).T
        labels, owners = labels.repeat(nodes.shape[1]), owners.repeat(nodes.shape[1])
        inside = control.where(x, labels) > 0 if control.where else slice(None)
        self._x, self._labels = x[:, inside], labels[inside]
        self.node, self.cell = nodes.ravel()[inside], owners[inside]
        self._count = V.combined(self.node, 1.0)

    def values(self, data: Data | None, default: float) -> np.ndarray | float:
        return data(self._x, self._labels) if data else default

    def mean(self, values: np.ndarray) -> np.ndarray:
        """At each owned node; 0 outside the region."""
        return np.asarray(self._V.combined(self.node, values) / self._count.clip(1))

    def bound(self, data: Data | None, tightest: np.ufunc, default: float) -> np.ndarray:
        """At each owned node; 0 outside the region."""
        if data and data.function:
            values = data(self._V.nodes.T)
        else:
            values = self._V.combined(self.node, self.values(data, default), tightest, default)
        return np.where(self._count > 0, values, 0)
