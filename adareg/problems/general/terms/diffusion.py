"""Diffusion: −∇·(κ∇u), where κ is a scalar, or a tensor if it depends on the direction."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from adareg.case.fields import Data, Fields
from adareg.geometry.arrays import point_text
from adareg.problems.general.measures import Measures, dense, require
from adareg.problems.general.terms.term import Term
from adareg.quadrature import Quadrature, Values
from adareg.quadrature.forms import product_degree, stiffness, tensor_stiffness
from pipeline_src.errors import warn
from pipeline_src.fem import Space
from pipeline_src.parallel.root import collectively

SYMMETRIC = 1e-6
"""κᵢⱼ and κⱼᵢ may differ by this share of the largest entry: the rounding of single precision."""
DEFINITE = 1e-13
"""An eigenvalue below this share of the largest cannot be told from 0."""
MOST_STRETCH = 8
"""Refinement stretches cells by no more, as the data may vary in the other directions too."""
LOCKING = 1e6
"""From this ratio of eigenvalues on, the enriched space may lock just as V_h does."""


def has_jumps(dx: Quadrature, parts: Iterable[tuple[Values, Values]], accuracy: float) -> bool:
    """True if in some cell a field is far from linear, beside the size that comes with it.

    A smooth field counts as unresolved too, where its gradient vanishes. What a cell misses of κ
    changes J by the square of that.
    """
    if not dx.is_unresolved.any():
        return False
    is_far = (dx.oscillation(field, 1) > accuracy**0.5 * dx.by_cell(size) for field, size in parts)
    return any((dx.is_unresolved & cells).any() for cells in is_far)


class Diffusion(Term):
    """∫ κ ∇u · ∇v, where κ is 1 unless it is given."""

    key = "diffusion"

    @classmethod
    def is_in(cls, fields: Fields) -> bool:
        return not (fields.tensor or fields.has_nonlinear_diffusion)

    @staticmethod
    def check(fields: Fields, measures: Measures) -> None:
        kappa = fields.equation.get(Diffusion.key)
        require(
            kappa, dense(measures, kappa), test=lambda values: values > 0, requirement="be positive"
        )

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        kappa = fields.equation.get(Diffusion.key)
        # A thin barrier hardly changes ∫ κ, so the rule follows 1/κ too.
        resistivity = kappa.reciprocal() if kappa else None
        dx = measures.dx(kappa, resistivity, degree=product_degree(V, derivatives=2))
        values = dx.sample(kappa, 1.0)
        if not measures.is_enriched:
            both = (values, 1 / values)
            self.jumps_in_cells = has_jumps(dx, zip(both, both, strict=True), measures.accuracy)
        elif dx.is_unresolved.any():
            # No polynomial can follow a layer inside a cell, so the cell conducts as if its
            # materials were side by side. The estimator takes the other extreme, that they are
            # in series (the bounds of Voigt and Reuss).
            in_series = 1 / dx.means(1 / values)
            values = np.where(dx.is_unresolved[dx.cell], in_series[dx.cell], values)
        self.principal = [stiffness(V, dx, values)]


def _sampled(tensor: list[list[Data]], dx: Quadrature) -> np.ndarray:
    """(piece, point, i, j)"""
    entries = [np.broadcast_to(dx.sample(data), dx.weights.shape) for data in chain(*tensor)]
    return np.stack(entries, axis=2).reshape(*dx.weights.shape, len(tensor), len(tensor))


def harmonic_means(kappa: np.ndarray, dx: Quadrature) -> np.ndarray:
    """The inverse of the mean of κ⁻¹ as (cell, i, j), from the values (piece, point, i, j)."""
    inverse = np.linalg.inv(kappa).transpose(2, 3, 0, 1)
    mean = np.array([list(map(dx.means, row)) for row in inverse]).transpose(2, 0, 1)
    return np.linalg.inv(mean)


def _entries(kappa: np.ndarray, dx: Quadrature) -> Iterator[tuple[Values, Values]]:
    """Each entry of κ, with the least conductivity of its piece where that is unresolved."""
    least = np.ones((len(kappa), 1))
    in_doubt = dx.is_unresolved[dx.entity]
    least[in_doubt, 0] = np.linalg.eigvalsh(kappa[in_doubt])[..., 0].min(axis=1)
    for i, j in zip(*np.triu_indices(kappa.shape[2]), strict=True):
        yield kappa[..., i, j], least
        if i == j:
            yield 1 / kappa[..., i, i], 1 / kappa[..., i, i]


class Anisotropy(Term):
    """∫ (κ ∇u) · ∇v"""

    @classmethod
    def is_in(cls, fields: Fields) -> bool:
        return bool(fields.tensor) and not fields.has_nonlinear_diffusion

    @staticmethod
    def check(fields: Fields, measures: Measures) -> None:
        dx = dense(measures, *chain(*fields.tensor))
        kappa = _sampled(fields.tensor, dx)
        skew = np.abs(kappa - kappa.swapaxes(2, 3)).max(axis=(2, 3))
        eigenvalues = np.linalg.eigvalsh(kappa)
        faults = {
            "symmetric": skew > SYMMETRIC * np.abs(kappa).max(axis=(2, 3)),
            "positive definite": eigenvalues[..., 0] <= DEFINITE * np.abs(eigenvalues[..., -1]),
        }

        whole = Data("equation.diffusion", fields.tensor[0][0].place)

        def refuse() -> None:
            for quality, is_bad in faults.items():
                if is_bad.any():
                    entries = ", ".join(map(point_text, kappa[is_bad][0]))
                    place = point_text(dx.x[:, is_bad][:, 0])
                    raise whole.error(f"has the rows {entries} at {place}, but must be {quality}.")

        mesh = dx.entities.mesh
        collectively(mesh.comm, refuse)
        ratio = mesh.all_ranks.max(eigenvalues[..., -1] / eigenvalues[..., 0])
        if ratio >= LOCKING * (1 - SYMMETRIC) and mesh.comm.rank == 0:
            text = (
                f"conducts up to {ratio:.2g} times better in one direction. Unless the cells "
                "follow it, u locks, and J can be far off with a small stated error. Compare "
                "the results of both degrees."
            )
            warn(str(whole.error(text)))

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        tensor = fields.tensor
        resistivities = [row[i].reciprocal() for i, row in enumerate(tensor)]
        degree = product_degree(V, derivatives=2)
        dx = measures.dx(*chain(*tensor), *resistivities, degree=degree)
        kappa = _sampled(tensor, dx)
        kappa = (kappa + kappa.swapaxes(2, 3)) / 2
        if not measures.is_enriched:
            self.jumps_in_cells = has_jumps(dx, _entries(kappa, dx), measures.accuracy)
        elif (is_mixed := dx.is_unresolved[dx.entity]).any():
            # As for a scalar κ, the materials of such a cell are taken to be in series.
            kappa[is_mixed] = harmonic_means(kappa, dx)[dx.entity[is_mixed], None]
        self._dx = dx
        self._tensor = tensor
        self.principal = [tensor_stiffness(V, dx, kappa.transpose(2, 3, 0, 1))]

    def metric(self) -> np.ndarray:
        """κ⁻¹, with the eigenvalue 1 in the direction that conducts best."""
        dx = self._dx
        mean = np.array([[dx.means(dx.sample(data)) for data in row] for row in self._tensor])
        conductivities, axes = np.linalg.eigh(mean.transpose(2, 0, 1))
        squares = np.minimum(conductivities[:, -1:] / conductivities, MOST_STRETCH**2)
        return np.asarray((axes * squares[:, None]) @ axes.swapaxes(1, 2))
