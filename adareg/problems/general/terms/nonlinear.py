"""Terms that depend on u. The solver and the estimator only ever see their tangents."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Self

from dolfinx import fem
import numpy as np

from adareg.case.fields import Data
from adareg.geometry.arrays import point_text
from adareg.problems.general.terms.term import ByCell, Measures, Space, Term
from adareg.quadrature import BilinearForm, LinearForm, Quadrature, Values, load, mass
from adareg.settings.derivatives import Jet
from pipeline_src.errors import Stopped

PLACES_FOR_JUMPS = 64
"""On each rank, a formula is searched for a jump in u at this number of places."""


class Tangent(Term):
    """A term N(u) of the equation near u₀:   N(u₀) + N′(u₀)(u − u₀).

    Its cost is what it adds to the Lagrangian beyond that, ½ z · N″(u₀)(u − u₀, u − u₀).
    """

    is_tangent = True

    def __init__(
        self,
        u: fem.Function,
        imbalance: LinearForm,
        principal: Sequence[BilinearForm] = (),
        operator: Sequence[BilinearForm] = (),
    ) -> None:
        """`imbalance` is −N(u₀), and the bilinear forms add up to N′(u₀)."""
        self._u = u
        self.principal = principal
        self.operator = operator
        at_u = sum((form @ u).values for form in (*principal, *operator))
        self.loads = [replace(imbalance, values=imbalance.values + at_u)]
        self.unresolved: tuple[ByCell, ByCell] = 0.0, 0.0
        """The oscillations of N(u₀) and of N′(u₀)."""

    def curve(self, V: Space, dx: Quadrature, c: np.ndarray) -> None:
        """Add ∫ c u v to its curvature."""
        c = np.nan_to_num(c, posinf=0, neginf=0)  # as for |u|^1.5 at 0, which J does not feel
        any_rank = V.mesh.all_ranks.any
        self.convex = [mass(V, dx, np.maximum(c, 0))] if any_rank(c > 0) else []
        self.concave = [mass(V, dx, np.minimum(c, 0))] if any_rank(c < 0) else []

    def convexified(self) -> Self:
        model = copy(self)
        model.concave = ()
        return model

    def _bent(self, u: fem.Function) -> tuple[list[LinearForm], fem.Function]:
        V = self.loads[0].V
        change = V.plus(u, self._u, -1)
        return [form @ change for form in (*self.convex, *self.concave)], change

    def cost(self, u: fem.Function) -> ByCell:
        forms, change = self._bent(u)
        return sum((form.by_cell(change) / 2 for form in forms), 0.0)

    def gradient(self, u: fem.Function) -> Sequence[LinearForm]:
        return self._bent(u)[0]

    def oscillations(self, u: np.ndarray, z: np.ndarray) -> tuple[ByCell, ByCell]:
        return self.unresolved[0], self.unresolved[1] * np.abs(z)


def stop_where(dx: Quadrature, is_bad: Values, u: np.ndarray, status: str, reason: str) -> None:
    """Stop on every rank if a point is bad. `{place}` in the reason stands for the first, and u."""
    mesh = dx.entities.mesh
    if mesh.all_ranks.any(is_bad):
        is_bad = np.broadcast_to(is_bad, u.shape)
        own = np.vstack([u[is_bad][:1], dx.x[:, is_bad][:, :1]])
        value, *x = np.hstack(mesh.comm.allgather(own))[:, 0]
        place = f"at {point_text(np.array(x))}, where u = {value:.4g}"
        raise Stopped(status, reason.replace("{place}", place))


def require_finite(dx: Quadrature, name: str, u: np.ndarray, values: Values | Jet) -> None:
    """Stop unless a function of u is finite at every point, with its slope if it has one."""
    jet = Jet.of(values)
    remedy = (
        "Write it so that it holds for every u, as in sqrt(max(u, 0) + 1e-6), bound the control, "
        "or give an `equation.start` nearer to the state."
    )
    overflow = (
        f"{name} is not finite {{place}}, so Newton's method finds no state. There may be none, as "
        "when a source grows with u faster than the walls carry it away. Weaken that term, or "
        "change the control's bounds."
    )
    stop_where(dx, np.isinf(jet.value) & (u != 0), u, "no_state", overflow)
    for what, part in ((name, jet.value), (f"the derivative of {name}", jet.first)):
        reason = f"{what} is not finite {{place}}. {remedy}"
        stop_where(dx, ~np.isfinite(part), u, "non_finite", reason)


def sampled(dx: Quadrature, data: Data | None, holds: Values = 1.0) -> Callable[[Any], Any]:
    """A field as a function of u at the points of a rule. It is used only where it `holds`."""
    if not (data and data.law):
        values = dx.sample(data)
        return lambda u: values
    law = data.law
    coefficients = [dx.sample(part) for part in data.parts]

    def refuse_jumps(u: np.ndarray) -> None:
        all_ranks = dx.entities.mesh.all_ranks
        used = np.flatnonzero(np.broadcast_to(holds, u.shape))
        low, high = all_ranks.min(u.flat[used]), all_ranks.max(u.flat[used])
        used = used[:: len(used) // PLACES_FOR_JUMPS + 1]
        samples = np.array([np.broadcast_to(c, u.shape).flat[used] for c in (u, *coefficients)])
        found = law.jump_between(low, high, samples[1:]) if len(used) else None
        if (jump := all_ranks.max(np.array([] if found is None else [found]))) > -np.inf:
            raise Stopped(
                "not_differentiable",
                f"{data.name} jumps at u = {round(jump, 12) + 0:.4g}, which the state reaches. "
                "J has no derivative then. Smooth the jump, as with tanh.",
            )

    def function(u: Any) -> Any:
        if law.may_jump and isinstance(u, Jet):
            refuse_jumps(np.asarray(u.value))
        return law(u, coefficients)

    return function


class Pointwise(Term):
    """∫ n(u) v, in the cells or on the boundary. A subclass sets `V`, `measures` and `dx`."""

    is_nonlinear = True
    V: Space
    measures: Measures
    dx: Quadrature

    @property
    def name(self) -> str:
        """What a message calls it."""
        return f"equation.{self.key}"

    def n(self, u: Any) -> Any:
        """At the points, by NumPy's functions. They find its derivatives too, if u is a `Jet`."""
        raise NotImplementedError

    def _checked(self, u: np.ndarray, argument: np.ndarray | Jet) -> Jet:
        with np.errstate(all="ignore"):
            n = Jet.of(self.n(argument))
        require_finite(self.dx, self.name, u, n)
        return n

    def imbalance(self, u: fem.Function) -> list[LinearForm]:
        values = self.dx.values(self.V, u)
        return [-load(self.V, self.dx, self._checked(values, values).value)]

    def linearised(self, u: fem.Function, z: fem.Function | None) -> Tangent:
        V, dx = self.V, self.dx
        values = dx.values(V, u)
        n = self._checked(values, Jet.variable(values))
        tangent = Tangent(u, -load(V, dx, n.value), operator=[mass(V, dx, n.first)])
        oscillation = self.measures.oscillation
        tangent.unresolved = oscillation(dx, n.value), oscillation(dx, n.first)
        if z is not None:
            with np.errstate(invalid="ignore"):
                tangent.curve(V, dx, n.second * dx.values(V, z))
        return tangent
