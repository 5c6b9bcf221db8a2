"""The data as polynomials on each cell, with what those miss of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from dolfinx import fem

from pipeline_src.inputs.fields import Data, Fields
from pipeline_src.mesh.data.heritage import Heritage
from pipeline_src.mesh.data.projection import projection
from pipeline_src.mesh.partition import Partition, lagrange

ROUGH = 0.05
"""Of its mean: a κ or c that its polynomial misses by more is replaced by that mean."""


@dataclass(frozen=True)
class Coefficient:
    function: fem.Function
    mean: np.ndarray
    remainder: np.ndarray
    """‖data − function‖² by cell."""
    is_rough: np.ndarray
    """Whether that is no small part of its variation in the cell."""


@dataclass(frozen=True)
class Terms:
    """The degree of each coefficient on a cell, or None if it is absent."""

    diffusion: int | None = None
    velocity: int | None = None
    reaction: int | None = None
    source: int | None = None
    observe: int | None = None
    control: int | None = None
    """Without it, f = z/α."""


def terms_of(fields: Fields, degree: int, with_control: bool) -> Terms:
    def order(*given: Data | None, of_function: int = degree) -> int | None:
        return max((of_function * bool(data.function) for data in given if data), default=None)

    return Terms(
        order(fields.diffusion),
        order(*fields.velocity),
        order(fields.reaction),
        order(fields.source),
        order(fields.observe, of_function=2 * degree),  # which makes ∫ w u v exact
        degree if with_control else None,
    )


class Coefficients:
    """None stands for a term that is absent."""

    def __init__(
        self, fields: Fields, terms: Terms, cells: Partition, degree: int, heritage: Heritage
    ) -> None:
        self._cells, self._heritage = cells, heritage
        self.b = [self._of(component, terms.velocity) for component in fields.velocity]
        self.g = self._of(fields.source, terms.source) if fields.source else None
        self.w = (
            self._of(fields.observe, terms.observe, beside=[fields.target])
            if fields.observe
            else None
        )
        self.c = (
            self._of(fields.reaction, terms.reaction, keep_sign=True) if fields.reaction else None
        )
        self.kappa = None
        self.resistance: np.ndarray | float = 0.0
        """The mean of (κ − κ_h)²/κ by cell: what the energy may be off by, per ‖∇u‖²."""
        if diffusion := fields.diffusion:
            self.kappa = kappa = self._of(diffusion, terms.diffusion, keep_sign=True)
            if diffusion.function:
                inverse = self._of(replace(diffusion, function=lambda x: 1 / diffusion(x)), degree)
                # Exact where κ_h is the mean, and of the right order where κ is smooth.
                self.resistance = np.minimum(
                    kappa.mean * np.abs(kappa.mean * inverse.mean - 1),
                    kappa.remainder / cells.volumes * inverse.mean,
                )
        self.e = None
        """Π w(d − Πd), where w varies within cells."""
        if fields.observe and fields.observe.function:
            self.d, self.e = self._weighted(fields.target, fields.observe, degree)
        else:
            d = self._of(fields.target, degree)
            self.d = replace(d, remainder=d.remainder * self.w.mean) if self.w else d

    def _coefficient(
        self, degree: int, nodal: np.ndarray, mean: np.ndarray, remainder: np.ndarray
    ) -> Coefficient:
        element = lagrange(self._cells.cell_type, degree, broken=True)
        spread = reduce(np.maximum, (np.abs(node - mean) for node in nodal.T)) + 1e-9 * np.abs(mean)
        is_rough = remainder > (ROUGH * spread) ** 2 * self._cells.volumes
        return Coefficient(
            self._cells.function(element, nodal[:, :, None]), mean, remainder, is_rough
        )

    def _of(
        self, data: Data, degree: int | None, keep_sign: bool = False, beside: Sequence[Data] = ()
    ) -> Coefficient:
        volumes = self._cells.volumes
        if not data.function:
            mean = np.broadcast_to(data.of_labels(self._heritage.cell_label), volumes.shape)
            return self._coefficient(degree or 0, mean[:, None], mean, 0 * volumes)
        assert degree
        result = projection(data, self._cells, degree, self._heritage.sampling(data, *beside))
        [nodal], [mean], [remainder] = result.coefficients, result.mean, result.remainder
        if keep_sign:
            spread = np.abs(nodal - mean[:, None]).max(axis=1)
            rough = (remainder > (ROUGH * mean) ** 2 * volumes) | (spread > 0.6 * np.abs(mean))
            remainder[rough] += nodal[rough].var(axis=1) * volumes[rough]
            nodal[rough] = mean[rough, None]
        return self._coefficient(degree, nodal, mean, remainder)

    def _weighted(self, d: Data, w: Data, degree: int) -> tuple[Coefficient, Coefficient]:
        if not d.function:
            return self._of(d, degree), self._of(Data("", by_label=0.0), degree)
        both = projection(d, self._cells, degree, self._heritage.sampling(d, w), 2, w)
        first, second = zip(both.coefficients, both.mean, both.remainder, strict=True)
        return self._coefficient(degree, *first), self._coefficient(degree, *second)
