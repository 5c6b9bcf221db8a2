"""Checks of a field's values, on many more points than a coarse mesh would sample."""

from collections.abc import Callable

import numpy as np

from adareg.case.fields import Data
from adareg.general.measures import Measures
from adareg.geometry.arrays import point_text
from adareg.quadrature.composite import Quadrature, Values
from pipeline_src.fem.parallel.root import together

CHECKED_PIECES = 2**14
"""The values of a field are checked on at least so many pieces of the domain."""


def dense(measures: Measures, *fields: Data | None) -> Quadrature:
    return Quadrature(measures.cells, 4, fields, at_least=CHECKED_PIECES)


def require(
    data: Data | None,
    dx: Quadrature,
    where: Values = 1.0,
    test: Callable[[Values], Values] | None = None,
    rule: str = "",
) -> None:
    """That a field is finite where it is used, and passes the test."""

    def check(data: Data) -> None:
        values = np.broadcast_to(dx.sample(data), dx.weights.shape)
        is_used = np.greater(where, 0)
        if (bad := is_used & ~np.isfinite(values)).any():
            raise data.not_finite(dx.x[:, bad][:, 0])
        if test and (bad := is_used & np.logical_not(test(values))).any():
            place = point_text(dx.x[:, bad][:, 0])
            raise data.error(f"is {values[bad][0]:.4g} at {place}, but must {rule}.")

    if data:
        together(dx.entities.mesh.comm, lambda: check(data))
