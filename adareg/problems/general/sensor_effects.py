"""What a point reading does that no polynomial shows: its adjoint is singular at the sensor."""

import numpy as np

from adareg.problems.general.controls.space import HUGE
from adareg.problems.general.system import System
from adareg.quadrature import Entities
from adareg.quadrature.forms import stiffness
from pipeline_src.geometry.cells import corner_weights, facet_corners

CELL_SOURCE = 25
"""A source that fills a cell moves u there by about h² / (5κ) times its size."""
ON_A_FACET = 1e-9
"""In reference coordinates: a sensor so close to a facet is on it."""
UNMOVED = 1e-12
"""A response below this share of its largest value is rounding."""


def hidden_sources(system: System, z: np.ndarray, alpha: float, misses: np.ndarray) -> np.ndarray:
    """What J could gain by cell from a source at a sensor where the control does not respond yet.

    The true z is unbounded at a sensor that u misses, so there it passes any sparsity and leaves
    a bound. z_h does not, and then Newton's step sees F′ = 0. A source in the sensor's cell
    would remove the share ρ/(1 + ρ) of its misfit, where ρ = w h^(4 − dim) / (25 α a κ²).

    Args:
        system: The system in V_h.
        z: z_h at the control's points.
        alpha: The true α.
        misses: u_h − y at the points of `system.measures.at_sensors`.
    """
    V = system.V
    mesh = V.mesh
    controls = system.controls
    sensors = system.measures.at_sensors
    assert sensors
    dx = controls.dx
    f = controls.F(z, alpha)
    is_dormant = dx.by_cell(controls.slope(z, alpha)) == 0
    responds = (controls.F(np.full_like(z, peak), alpha) != f for peak in (HUGE, -HUGE))
    rises, falls = (dx.by_cell(where / (alpha * controls.a)) for where in responds)
    compliance = np.where(misses < 0, rises[sensors.cell], falls[sensors.cell])
    laplacian = stiffness(V, system.measures.dx(), 1.0).strength.sums()
    kappa = sum(np.abs(form.strength.sums()) for form in system.operator) / laplacian
    by_cell = is_dormant * mesh.diameters ** (4 - mesh.dim) / (kappa**2 * mesh.volumes)
    rho = sensors.weights * compliance * by_cell[sensors.cell] / CELL_SOURCE
    return sensors.by_cell(misses**2 / 2 * rho / (1 + rho))


def are_on(system: System, facets: Entities, chosen: np.ndarray) -> np.ndarray:
    """True for each sensor that lies on one of the chosen facets."""
    mesh = system.V.mesh
    sensors = system.measures.at_sensors
    assert sensors
    corners = facet_corners(mesh.cell_type)
    is_chosen = np.zeros((mesh.n_owned, len(corners)), dtype=bool)
    is_chosen[facets.cell, facets.cell_data.facets(mesh).local] = chosen
    shares = corner_weights(mesh.cell_type, sensors.X)[:, corners].sum(axis=2)
    return sensors.mean(((shares > 1 - ON_A_FACET) & is_chosen[sensors.cell[:, 0]]).any(axis=1)) > 0


def are_immovable(system: System) -> np.ndarray:
    """True for each sensor on a fixed wall, or in a part of the domain that no control reaches."""
    V = system.V
    conditions = system.measures.conditions
    sensors = system.measures.at_sensors
    assert sensors
    on_wall = are_on(system, conditions.facets, conditions.is_fixed & ~conditions.is_mixed)
    if system.is_nonlinear:  # its response takes a solve
        return on_wall
    response = system.uniform_response()
    largest = system.all_ranks.max(np.abs(V.values(response)))
    is_still = np.abs(sensors.at_every_point(V, response)) < UNMOVED * largest
    # On a coarse mesh, a cell in a corner may have no free node.
    has_free_node = np.abs(sensors.at_every_point(V, V.function(V.unknown[: V.n_owned] >= 0))) > 0.1
    return on_wall | (is_still & has_free_node)
