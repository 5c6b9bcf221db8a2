"""A wall whose value the control sets, as a very stiff Robin wall: κ ∂ₙu + σ (u − value − f) = 0.

Its nodes are unknowns. There z is about −κ ∂ₙz / σ, so the control follows σ z as any other follows
z, with its bounds at the points of a quadrature. Nitsche's method would need normal derivatives
of every term, and an exact form would need the bounds at the nodes.
"""

from dataclasses import dataclass

import numpy as np

from adareg.case.fields import Data, Fields
from adareg.problems.general.boundary import SLIVER, Conditions
from adareg.quadrature import Entities, Quadrature

MARGIN = 1e4
"""The wall's slack changes J by the tolerance over about this, unless u has a thin layer."""
MOST_CONTRAST = 1e10
"""σ over what the body conducts. It leaves six digits for the flux through the wall."""


@dataclass(frozen=True)
class ControlledWall:
    """The facets that the control reaches, and σ."""

    facets: np.ndarray
    """True for each."""
    stiffness: float


def _conductance(fields: Fields, cells: Entities, facets: Entities, at_wall: np.ndarray) -> float:
    """The flux that a value of 1 drives into the body, by diffusion, convection or reaction."""
    mesh = cells.mesh
    all_ranks = mesh.all_ranks
    centres = cells.corners[:, :, at_wall].mean(axis=1)

    labels = cells.labels[at_wall]

    def at_centres(data: Data) -> np.ndarray:
        """A formula with u is taken at each value that the case asks for or gives."""
        if not data.law:
            return data(centres, labels)
        walls = (part for c in fields.conditions for part in (c.value, c.target) if part)
        levels = [part(centres) for part in (fields.target, *walls) if np.ndim(part.by_label) == 0]
        levels.append(np.full(len(labels), fields.sensors.value.mean() if fields.sensors else 0.0))
        values = data.law(np.array(levels), [part(centres) for part in data.parts])
        return np.asarray(np.nan_to_num(np.abs(values), posinf=0).max(axis=0))

    def largest(given: list[Data | None], default: float) -> float:
        sizes = [np.abs(at_centres(data)) for data in given if data]
        return all_ranks.max(np.nan_to_num(sizes, posinf=0)) if sizes else default

    diagonal = [row[axis] for axis, row in enumerate(fields.tensor)]
    kappa = largest([fields.equation.get("diffusion"), *diagonal], 1.0)
    reaction = largest([fields.equation.get("reaction")], 0.0)
    thickness = all_ranks.sum(mesh.volumes) / Quadrature(facets, 1).integral(1.0)
    return kappa / thickness + largest([*fields.velocity], 0.0) + (kappa * reaction) ** 0.5


def controlled_wall(
    fields: Fields, cells: Entities, facets: Entities, rtol_cost: float
) -> ControlledWall | None:
    """The wall on this mesh, if the control sets a value."""
    control = fields.control
    if not control.sets_value:
        return None
    ds = Quadrature(facets, 2, [control.boundary, *(c.where for c in fields.conditions)])
    conditions = Conditions(fields.conditions, ds)
    is_reached = ds.means(conditions.open_to(control)) > SLIVER
    if not cells.mesh.all_ranks.any(is_reached):  # the check of the data says so
        return ControlledWall(is_reached, 1.0)
    contrast = min(MARGIN / rtol_cost, MOST_CONTRAST)
    stiffness = contrast * _conductance(fields, cells, facets, facets.cell[is_reached])
    # Rounded, so that σ z of one mesh is a good start on the next.
    return ControlledWall(is_reached, 10.0 ** round(np.log10(stiffness or 1)))
