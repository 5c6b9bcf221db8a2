"""What the quadrature of rough data costs in J, by comparison with another rule.

Where data jumps inside a cell, its integral there is only as good as its sampling.
"""

from typing import Any

import numpy as np

from pipeline_src.inputs.fields import Data
from pipeline_src.mesh.cells import Field
from pipeline_src.mesh.data.coefficients import Coefficient
from pipeline_src.mesh.data.projection import quadrature_change
from pipeline_src.method.optimality import Solution
from pipeline_src.method.problem import Problem


def data_error(problem: Problem, solution: Solution) -> np.ndarray:
    fields, data, cells, degree = problem.fields, problem.data, problem.cells, problem.case.degree
    u, z = (problem.V.on_cells(function).mean(axis=1) for function in (solution.u, solution.z))

    def change(
        function: Field, factors: list[Any], rule: int, *pairs: tuple[Data, Coefficient]
    ) -> np.ndarray:
        rough = np.any([coefficient.is_rough for _, coefficient in pairs], axis=0)
        sampling = problem.heritage.sampling(*(given for given, _ in pairs))
        return quadrature_change(
            function, np.stack(np.broadcast_arrays(u, *factors)[1:]), cells, rule, sampling, rough
        )

    # The factors are those of the data in the Lagrangian, ∫ ½ w (u − d)² − z (f + g − c u).
    d, w, changes = fields.target, fields.observe, np.zeros((2, cells.n_owned))
    if w and w.function and data.w:
        if d.function:
            changes += change(
                lambda x: np.cumprod([w(x), *[d(x)] * 2], axis=0),
                [u**2 / 2, -u, 1 / 2],
                2 * degree,
                (d, data.d),
                (w, data.w),
            )
        else:
            changes += change(w, [(u - data.d.mean) ** 2 / 2], 2 * degree, (w, data.w))
    elif d.function:
        weight = data.w.mean if data.w else 1
        changes += change(
            lambda x: np.cumprod([d(x)] * 2, axis=0), [-weight * u, weight / 2], degree, (d, data.d)
        )
    for given, coefficient, factor in (fields.source, data.g, -z), (fields.reaction, data.c, u * z):
        if given and given.function and coefficient:
            changes += change(given, [factor], degree, (given, coefficient))

    # The errors of many pieces partly cancel, unless a jump runs along the mesh.
    whole, (signed, squares) = problem.whole, changes
    total = max(abs(whole.sum(signed)), whole.sum(squares) ** 0.5)
    return np.asarray(np.sqrt(squares) * total / (whole.sum(np.sqrt(squares)) or 1))
