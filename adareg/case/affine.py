"""A source or a flux that is linear in u, rewritten as the linear case that it is."""

from itertools import product

import numpy as np

from adareg.settings.case import Case
from adareg.settings.expression import parse
from adareg.settings.fields import Condition, Equation, StateCoefficient
from adareg.settings.law import affine_parts


def _split(
    given: StateCoefficient | None, factor: StateCoefficient | None
) -> tuple[StateCoefficient, StateCoefficient] | None:
    """With a + b u given beside a factor on u: a, and that factor less b."""
    parts = affine_parts(given.expression) if given and given.expression else None
    if parts is None or (factor and not factor.expression):
        return None
    a, b = parts
    own = factor.expression if factor else "0"
    try:
        return StateCoefficient(expression=a), StateCoefficient(expression=f"({own}) - ({b})")
    except ValueError:  # it has grown too long, and is solved as it was written
        return None


def _fold_source(equation: Equation) -> None:
    if split := _split(equation.source, equation.reaction):
        equation.source, equation.reaction = split


def _fold_flux(condition: Condition, box: np.ndarray) -> None:
    """Only a transfer that is not negative is valid."""
    if split := _split(condition.flux, condition.transfer):
        transfer = parse(str(split[1].expression))
        corners = np.array(list(product(*box.T))).T[:, :, None]
        if transfer.has_state or np.all(transfer.bounds(corners).range[0] >= 0):
            condition.flux, condition.transfer = split


def folded(case: Case, box: np.ndarray) -> Case:
    """The case with such a part in its reaction or its transfer. `box` bounds the domain."""
    case = case.model_copy(deep=True)
    if case.equation:
        _fold_source(case.equation)
    for condition in case.boundary or []:
        _fold_flux(condition, box)
    return case
