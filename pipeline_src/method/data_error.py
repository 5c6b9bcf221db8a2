"""What the quadrature of rough data costs in J, by comparison with another rule.

Where data jumps inside a cell, its integral there is only as good as its sampling.
"""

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
        function: Field, size: int, rule: int, *pairs: tuple[Data, Coefficient]
    ) -> np.ndarray:
        rough = np.any([coefficient.is_rough for _, coefficient in pairs], axis=0)
        sampling = problem.heritage.sampling(*(given for given, _ in pairs))
        return quadrature_change(function, cells, rule, sampling, size, rough)

    # The derivative of the Lagrangian ∫ ½ w (u − d)² − z (f + g − c u) with respect to each.
    d, w, errors = fields.target, fields.observe, np.zeros(cells.n_owned)
    if w and w.function and data.w:
        level = 0 if d.function else data.d.mean

        def moments(x: np.ndarray) -> np.ndarray:
            return np.asarray(w(x) * (d(x) if d.function else np.zeros(1)) ** np.arange(3)[:, None])

        of_w, of_wd, of_wdd = change(moments, 3, 2 * degree, (d, data.d), (w, data.w))
        errors += (of_w * (u - level) ** 2 - 2 * of_wd * u + of_wdd) / 2
    elif d.function:
        of_d, of_dd = change(lambda x: d(x) ** np.array([[1], [2]]), 2, degree, (d, data.d))
        errors += (data.w.mean if data.w else 1) * (of_dd / 2 - of_d * u)
    for given, coefficient, factor in (fields.source, data.g, -z), (fields.reaction, data.c, u * z):
        if given and given.function and coefficient:
            errors += change(given, 1, degree, (given, coefficient))[0] * factor

    # The errors of many cells partly cancel, unless a jump runs along the mesh.
    whole = problem.whole
    total = max(abs(whole.sum(errors)), whole.norm(errors))
    return np.asarray(np.abs(errors) * total / (whole.sum(np.abs(errors)) or 1))
