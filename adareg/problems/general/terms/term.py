"""What a term can add to the problem: minimise Φ(u) + the control's cost, where L u = f + g."""

from collections.abc import Sequence
from typing import Self

from dolfinx import fem
import numpy as np

from adareg.case.fields import Fields
from adareg.problems.general.measures import Measures
from adareg.quadrature import BilinearForm, LinearForm
from pipeline_src.fem import Space

type ByCell = np.ndarray | float


class Term:
    """A term in one space. It adds nothing that it does not set."""

    key = ""
    """The key under `equation` that has its coefficient, if it has one there."""
    principal: Sequence[BilinearForm] = ()
    """Its part of L that is of second order and definite."""
    operator: Sequence[BilinearForm] = ()
    """Any other part of L."""
    loads: Sequence[LinearForm] = ()
    """Its part of g."""
    hessian: Sequence[BilinearForm] = ()
    """Its part of Φ″."""
    convex: Sequence[BilinearForm] = ()
    concave: Sequence[BilinearForm] = ()
    """A tangent's curvature z · N″: the part that is never negative, and the rest."""
    is_nonlinear = False
    """True if it is not linear in u. It then has only `imbalance` and `linearised`."""
    is_tangent = False
    """True if it stands in for such a term near some state. Its cost is no part of J."""
    is_penalty = False
    """True if its cost only stands in for a constraint, and is no part of J."""
    imposes_value = False
    """True if its part of L is a stiff transfer, which only stands in for a wall's value."""
    jumps_in_cells = False
    """In V_h: True if its part of L jumps inside cells. Only a global correction sees that."""

    @classmethod
    def is_in(cls, fields: Fields) -> bool:
        """True if the problem with these fields has this term."""
        return cls.key in fields.equation and not fields.equation[cls.key].law

    @staticmethod
    def check(fields: Fields, measures: Measures) -> None:
        """Raises `InputError` if its data makes no problem."""

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        """Set those of the attributes above that it adds to."""
        raise NotImplementedError

    def imbalance(self, u: fem.Function) -> list[LinearForm]:
        """Its part of g − L u."""
        return [*self.loads, *(-(form @ u) for form in (*self.principal, *self.operator))]

    def linearised(self, u: fem.Function, z: fem.Function | None) -> "Term":
        """The linear term with the same value and slope at u, and its curvature if z is given."""
        return self

    def convexified(self) -> Self:
        """The term without the concave part of its curvature."""
        return self

    def about(self, u: fem.Function) -> Self:
        """The quadratic term that has the same cost, gradient and Hessian at u."""
        return self

    def cost(self, u: fem.Function) -> ByCell:
        """Its part of Φ(u), by cell."""
        return 0.0

    def gradient(self, u: fem.Function) -> Sequence[LinearForm]:
        """Its part of Φ′(u)."""
        return ()

    def metric(self) -> np.ndarray | None:
        """By cell, the metric in which its part of L has no direction, if it has one in space."""
        return None

    def misses(self, u: fem.Function) -> np.ndarray | None:
        """u − y at the sensors, if it is their misfit."""
        return None

    def unseen(self, u: fem.Function) -> ByCell:
        """What its part of J may be off by in a way that an enriched space would miss too."""
        return 0.0

    def oscillations(self, u: np.ndarray, z: np.ndarray) -> tuple[ByCell, ByCell]:
        """What the space cannot see of its parts of the state and the adjoint equation.

        u and z are their means by cell. `Measures.oscillation` gives it for the data.
        """
        return 0.0, 0.0
