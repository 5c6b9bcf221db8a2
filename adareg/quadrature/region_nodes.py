"""The nodes of a region, and fields there that may jump at its edge."""

import numpy as np

from adareg.case.fields import Data
from adareg.quadrature.composite import Quadrature, Values
from pipeline_src.fem.space import Space

NUDGE = 1e-6
"""Data that jumps at a node is taken from just inside each of the cells or facets around it."""


class RegionNodes:
    """The nodes of a closed region, each as seen from every cell or facet around it."""

    def __init__(self, V: Space, dx: Quadrature, in_region: Values, region: Data | None) -> None:
        entities = dx.entities
        x = entities.positions(V.degree)
        x = (x + NUDGE * (x.mean(axis=2, keepdims=True) - x)).reshape(len(x), -1)
        per_entity = entities.nodes(V).shape[1]
        labels = entities.labels.repeat(per_entity)
        inside = (dx.by_entity(in_region) > 0).repeat(per_entity)
        if region:
            inside &= region(x, labels) > 0
        self._V = V
        self._x = x[:, inside]
        self._labels = labels[inside]
        self.node = entities.nodes(V).ravel()[inside]
        self.cell = entities.cell.repeat(per_entity)[inside]
        self._count = V.combined(self.node, 1.0)

    @property
    def is_inside(self) -> np.ndarray:
        """For each owned node."""
        return self._count > 0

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
