"""How far a state passes its limits, and where."""

from dataclasses import dataclass

from dolfinx import fem
import numpy as np

from adareg.case.fields import StateData
from adareg.problems.general.system import System
from adareg.problems.general.terms.limits import LimitsWithin, Penalty
from adareg.quadrature import RegionNodes


@dataclass(frozen=True)
class Excess:
    """The excess of a state over its limits."""

    largest: float
    place: np.ndarray
    by_cell: np.ndarray
    """The largest in each, which is negative below the lower limit."""
    at_points: float
    """The largest that the penalty sees."""
    is_limited: np.ndarray
    """True for each cell that is mostly in the region."""


def limits_of(system: System) -> LimitsWithin:
    """The term for the limits within their region."""
    return next(term for term in system.terms if isinstance(term, LimitsWithin))


def penalties_of(system: System) -> list[Penalty]:
    """The terms for the limits, within their region and on its edge."""
    return [term for term in system.terms if isinstance(term, Penalty)]


def excess_of(system: System, state: StateData, u: fem.Function) -> Excess:
    """At the nodes of the closed region, and at the penalty's points."""
    V = system.V
    limits = limits_of(system)
    nodes = RegionNodes(V, limits.dx, limits.inside, state.where)
    lower = nodes.bound(state.lower, np.maximum, -np.inf)
    upper = nodes.bound(state.upper, np.minimum, np.inf)
    at_nodes = (V.values(u) - V.values(u).clip(lower, upper)) * nodes.is_inside
    on_cells = V.on_cells(V.function(at_nodes))
    above, below = on_cells.max(axis=1), -on_cells.min(axis=1)
    sizes = [np.abs(at_nodes)]
    places = [V.nodes]
    for term in penalties_of(system):
        at_points = term.excess(u)
        np.maximum.at(above, term.dx.cell[:, 0], at_points.max(axis=1))
        np.maximum.at(below, term.dx.cell[:, 0], -at_points.min(axis=1))
        sizes.append(np.abs(at_points).ravel())
        places.append(term.dx.x.reshape(V.mesh.dim, -1).T)
    by_cell = np.where(above >= below, above, -below) * (limits.dx.by_cell(limits.inside) > 0)
    of_points = system.all_ranks.max(np.concatenate(sizes[1:]))
    largest = system.all_ranks.max(np.concatenate(sizes))
    [place, *_] = np.vstack(V.comm.allgather(np.vstack(places)[np.hstack(sizes) == largest][:1]))
    return Excess(largest, place, by_cell, of_points, limits.dx.means(limits.inside) > 0.5)
