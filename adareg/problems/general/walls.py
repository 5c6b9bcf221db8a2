"""The controlled and the observed walls as a run stores them: as flat pieces with values."""

from typing import Any

from dolfinx import fem
import numpy as np

from adareg.problems.general.boundary import SLIVER
from adareg.problems.general.system import System
from adareg.quadrature import Entities, reference
from adareg.quadrature.regions import NUDGE
from pipeline_src.geometry.cells import nearest_nodes, subdivide, sweep_key


def _stored(
    group: str, facets: Entities, degree: int, chosen: np.ndarray, **nodal: np.ndarray
) -> dict[str, Any]:
    """At degree k, each chosen facet becomes k^dim pieces. Every rank gets all, by position."""
    pieces = np.zeros((1, 1), dtype=int)
    if facets.dim:
        pieces = nearest_nodes(
            subdivide(facets.shape, degree), reference.nodes(facets.shape, degree)
        )
    arrays = {"x": facets.positions(degree).transpose(1, 2, 0), **nodal}
    whole = {}
    for name, values in arrays.items():
        own = values[chosen][:, pieces].reshape(-1, pieces.shape[1], *values.shape[2:])
        whole[name] = np.concatenate(facets.mesh.comm.allgather(own))
    order = np.argsort(sweep_key(whole["x"].mean(axis=1)), kind="stable")
    return {f"{group}/{name}": values[order] for name, values in whole.items()}


def controlled(system: System, f: fem.Function) -> dict[str, Any]:
    """The wall that a boundary control acts on, with f."""
    dx = system.controls.dx
    chosen = dx.means(system.controls.inside) > SLIVER
    nodal = dx.entities.nodal(system.V, f)
    return _stored("controlled", dx.entities, system.V.degree, chosen, f=nodal)


def observed(system: System, u: fem.Function) -> dict[str, Any]:
    """The walls that have a target, with that and u. Of two on a facet, the earlier is stored."""
    conditions = system.measures.conditions
    facets = conditions.facets
    degree = system.V.degree
    x = facets.positions(degree, inset=NUDGE)
    target = np.zeros(x.shape[1:])
    chosen = np.zeros(len(facets), dtype=bool)
    for number, condition in enumerate(conditions.given):
        if condition.target:
            holds = (conditions.at_points == number) & (conditions.observed > 0)
            own = (conditions.ds.means(holds) > SLIVER) & ~chosen
            target[own] = condition.target.on_each(x[:, own], facets.labels[own])
            chosen |= own
    return _stored("observed", facets, degree, chosen, u=facets.nodal(system.V, u), target=target)
