"""Diffusion: −∇·(κ∇u)."""

import numpy as np

from adareg.general.measures import dense, require
from adareg.general.terms.term import Fields, Measures, Space, Term
from adareg.quadrature.forms import product_degree, stiffness


class Diffusion(Term):
    """∫ κ ∇u · ∇v"""

    @staticmethod
    def applies(fields: Fields) -> bool:
        return not fields.tensor

    @staticmethod
    def check(fields: Fields, measures: Measures) -> None:
        kappa = fields.diffusion
        require(kappa, dense(measures, kappa), test=lambda values: values > 0, rule="be positive")

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        kappa = fields.diffusion
        # A thin barrier hardly changes ∫ κ, so the rule follows 1/κ too.
        resistivity = kappa.reciprocal() if kappa else None
        dx = measures.dx(kappa, resistivity, degree=product_degree(V, derivatives=2))
        values = dx.sample(kappa) if kappa else 1.0
        self.jumps_in_cells = bool(dx.is_unresolved.any())
        if measures.is_enriched and self.jumps_in_cells:
            # No polynomial can follow a layer inside a cell, so the cell conducts as if its
            # materials were side by side. The estimator takes the other extreme, that they are
            # in series (the bounds of Voigt and Reuss).
            in_series = 1 / dx.means(1 / values)
            values = np.where(dx.is_unresolved[dx.cell], in_series[dx.cell], values)
        self.principal = [stiffness(V, dx, values)]
