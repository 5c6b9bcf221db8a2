"""The correction of (u_h, z_h): one Newton step in the space of degree k + 1 on the same mesh.

The global correction solves for that step, and the local one takes only the Jacobian's block at
each node. With r_u and r_z the residuals of the two equations there, and (e_u, e_z) the correction,

    J* − J_h ≈ −½ (r_u · e_z + r_z · e_u) + what the enriched rules and boundary values change in ℒ

This is the dual-weighted residual method of Becker, Kapp and Rannacher (2000).
"""

from dataclasses import dataclass, replace

from dolfinx import fem
import numpy as np

from adareg.problems.general.controls.space import NewtonStep
from adareg.problems.general.newton import Iterate
from adareg.problems.general.smoothing import Jacobian, restricted
from adareg.problems.general.stopping import ControlError
from adareg.problems.general.system import System
from adareg.quadrature.reference import inverse_mass
from pipeline_src.errors import ignoring_warnings
from pipeline_src.fem import DistributedMesh, Space
from pipeline_src.run.limits import Limits
from pipeline_src.run.size import Size

SHORTER_WAVE = 3
"""−Δ on a wave just beyond the space, over its mean on the basis: 42 / 12.5 on a line."""
CORRECTION_RTOL = 1e-6
"""The tolerance of the global correction. The errors need two digits, so this has a margin."""
COARSE_RTOL = 1e-5
"""That of its part in V_h, whose residuals smoothing has made over ten times smaller."""
MATRIX_MEMORY = 2.5
SMOOTHING_MEMORY = 0.5
"""The memory for the global correction, with and without its matrix, over `Size.least_bytes`."""
FEW_UNKNOWNS = 20_000
"""Up to this number in the enriched space, solving with its matrix takes under a second."""
FEW_CELLS = {"interval": np.inf, "quadrilateral": 1024, "hexahedron": 64}
"""Up to this number of cells of each type, two more degrees cost little."""


def enriched_degree(mesh: DistributedMesh, degree: int) -> int:
    """k + 1, or k + 2 on cells with a centre of symmetry.

    One more degree adds only even or only odd functions there, and would miss an error of the
    other kind altogether, as on a cell that holds exactly half a wave.
    """
    is_cheap = mesh.n_cells <= FEW_CELLS.get(mesh.cell_type, 0) and mesh.dim + degree <= 5
    return degree + 2 if is_cheap else degree + 1


@dataclass(frozen=True)
class Correction:
    """What a correction says of the solution."""

    with_signs: np.ndarray
    """−½ (r_u e_z + r_z e_u) by cell."""
    without_signs: np.ndarray
    """½ (|r_u e_z| + |r_z e_u|) by cell."""
    of_data: np.ndarray
    """What the enriched rules and boundary values change by cell, without signs."""
    e_z: fem.Function
    cost: float = np.nan
    """J* − J_h. Only the global correction is good enough to tell."""
    settings: np.ndarray | None = None
    """After the global correction, if the control has any."""
    u: fem.Function | None = None
    """The state after the global correction."""

    @property
    def indicators(self) -> np.ndarray:
        """Each cell's share of the error of J."""
        return np.asarray(self.without_signs + self.of_data)


def _newton_step(
    system: System, z: np.ndarray, alpha: np.ndarray, r: np.ndarray, rtol: float
) -> tuple[NewtonStep, np.ndarray]:
    """Newton's step from the two residuals, and its values (2, owned node)."""
    with ignoring_warnings():  # how an estimate was come by is no doubt about the result
        rtol_factor = rtol / system.matrices.solver.rtol
        step = system.controls.step(system, z, alpha, (r[0], r[1]), rtol_factor)
    return step, np.stack([system.V.values(step.du), system.V.values(step.dz)])


class Corrector:
    """The residuals of a solution in the enriched space, and the corrections that follow."""

    def __init__(self, system: System, enriched: System, solution: Iterate) -> None:
        self._system = system
        self._all_ranks = system.all_ranks
        self._V = system.V
        self._conditions = system.measures.conditions if system.fields.has_conditions else None
        self._solution = solution
        W = enriched.V
        self.unknowns = 2 * W.size

        u = W.interpolated(system.V, solution.u)
        z = W.interpolated(system.V, solution.z)
        if self._conditions:
            u = enriched.measures.conditions.projected(W, u, self._conditions.is_fixed)
        self.enriched = enriched = enriched.linearised(u, z).about(u, solution.settings)
        self._u = u
        controls = enriched.controls
        self._alpha = solution.alpha_h[controls.dx.cell]
        self._z = controls.adjoint(W, z)
        r_u = enriched.state_residual(u, controls.F(self._z, self._alpha))
        r_z = enriched.adjoint_residual(u, z)
        self._data_change = enriched.lagrangian(u, z, solution.alpha_h)
        self._data_change -= system.lagrangian(solution.u, solution.z, solution.alpha_h)

        self.noise = enriched.all_ranks.norm(self._data_change)
        """The rules' errors in many cells add up like independent ones, if no worse."""
        self.of_data = max(abs(enriched.all_ranks.sum(self._data_change)), self.noise)

        coupling = controls.coupling(W, self._z, self._alpha)
        self._jacobian = Jacobian(enriched, coupling)
        self._r = np.stack([r_u, r_z])
        self.of_oscillation, self._control_oscillation = self._beyond_the_space()

    def _beyond_the_space(self) -> tuple[np.ndarray, np.ndarray]:
        """What data that varies faster than the space could change in J and ‖f‖², by cell.

        It is the local correction once more, for a wave that is just too short for the space.
        """
        W = self.enriched.V
        volumes = W.mesh.volumes
        u, z = (self._V.on_cells(v).mean(axis=1) for v in (self._solution.u, self._solution.z))
        of_terms = [term.oscillations(u, z) for term in self.enriched.terms]
        r_u, r_z = (sum(parts) / volumes for parts in zip(*of_terms, strict=True))
        unit = volumes * np.trace(np.linalg.inv(inverse_mass(W.mesh.cell_type, W.degree)))
        L, B, C = self._jacobian.by_cell / unit
        L = SHORTER_WAVE * np.abs(L)
        e_u = (L * r_u + B * r_z) / (L * L + B * C)
        e_z = (L * r_z + C * r_u) / (L * L + B * C)
        of_control = volumes * (B * e_z) ** 2
        if wall := self.enriched.measures.controlled_wall:  # B e_z is σ f, spread over the cell
            of_control *= W.mesh.diameters / wall.stiffness**2
        return volumes * (r_u * e_z + r_z * e_u) / 2, of_control

    def _correction(self, beyond: np.ndarray, e_z: np.ndarray) -> Correction:
        """From its parts that are not in V_h. The cells at a node share its error."""
        W = self.enriched.V
        share = self._jacobian.is_free / W.combined(W.cell_dofs[: W.mesh.n_owned], 2.0)
        products = share * self._r * beyond[::-1]
        with_signs = W.cell_sums(-products.sum(axis=0))
        without_signs = W.cell_sums(np.abs(products).sum(axis=0))
        of_data = self._all_ranks.scaled(np.abs(self._data_change), self.of_data)
        return Correction(with_signs, without_signs, of_data, W.function(e_z))

    def local_correction(self) -> Correction:
        """The correction by only the Jacobian's block at each node, which needs no solve."""
        e = self._jacobian.block_jacobi(self._r)
        return self._correction(e, e[1])

    def _fits_in_memory(self, factor: float) -> bool:
        W = self.enriched.V
        size = Size(W.mesh.cell_type, W.degree, int(factor * W.mesh.n_cells))
        return Limits(W.comm).shortage(size) is None

    def global_correction(self) -> Correction | None:
        """The global correction, without its matrix if that will do. None if memory is lacking."""
        if self.unknowns <= FEW_UNKNOWNS:
            return self.with_matrix()
        # Where κ jumps inside cells, V_h has another operator, and cannot complete the step.
        may_smooth = not self._system.jumps_in_cells and self._fits_in_memory(SMOOTHING_MEMORY)
        if may_smooth and (smoothed := self._jacobian.smoothed(self._jacobian.is_free * self._r)):
            return self._completed(*smoothed)
        return self.with_matrix() if self._fits_in_memory(MATRIX_MEMORY) else None

    def with_matrix(self) -> Correction:
        """The global correction, by a linear solve in the enriched space."""
        enriched = self.enriched
        try:
            step, e = _newton_step(enriched, self._z, self._alpha, self._r, CORRECTION_RTOL)
        finally:
            enriched.release()
        return self._global(e, self._change(self._r, e), step)

    def _completed(self, e: np.ndarray, rest: np.ndarray) -> Correction:
        """The global correction, from a smoothed one and a step in V_h for what that leaves."""
        V = self._V
        W = self.enriched.V
        solution = self._solution
        system = self._system.about(solution.u, solution.settings)
        z, alpha = solution.at_points(system)
        if solution.settings is not None:  # smoothing left them as they were, so they lag z
            z += system.controls.adjoint(W, W.function(e[1]))
        r = np.stack([restricted(W, V, part) for part in rest])
        coarse, in_V = _newton_step(system, z, alpha, r, COARSE_RTOL)
        change = self._change(self._r + rest, e) + self._change(r, in_V)
        in_W = [W.values(W.interpolated(V, part)) for part in (coarse.du, coarse.dz)]
        return self._global(e + in_W, change, coarse)

    def _change(self, r: np.ndarray, e: np.ndarray) -> float:
        """−½ (r_u · e_z + r_z · e_u)"""
        return -self._all_ranks.sum(r * e[::-1]) / 2

    def _global(self, e: np.ndarray, change: float, step: NewtonStep) -> Correction:
        """From its values e, the change of J along it, and what it does to any settings."""
        V = self._V
        W = self.enriched.V
        # The residuals vanish on V_h, but not node by node.
        in_V = [W.values(W.interpolated(V, V.interpolated(W, W.function(part)))) for part in e]
        cost = self._all_ranks.sum(self._data_change) + change + step.of_settings
        u = W.function(W.values(self._u) + e[0])
        return replace(self._correction(e - in_V, e[1]), cost=cost, settings=step.settings, u=u)

    def mixed_facets(self) -> np.ndarray | float:
        """What it would change in J to fix or to free each mixed facet, by cell.

        Either moves u and z there by some δu and δz, against the stiffness of the facet.
        """
        conditions = self._conditions
        W = self.enriched.V
        if conditions is None or not self._all_ranks.any(conditions.is_mixed):
            return 0.0
        facets = conditions.facets
        L, *others = self._jacobian.at_nodes
        ds = conditions.ds

        def on_facets(by_node: np.ndarray) -> np.ndarray:
            return facets.nodal(W, W.function(np.abs(by_node)))

        # A bump as wide as the facet has about half the energy of one node's basis function.
        stiffness = on_facets(L).mean(axis=1) / 2
        miss = conditions.sample("value") - ds.values(self._V, self._solution.u)
        z = ds.values(self._V, self._solution.z)
        if_fixed = [conditions.mean_where_given(np.abs(values)) for values in (miss, z)]
        if_freed = [on_facets(r).sum(axis=1) / stiffness for r in self._r]
        du, dz = np.where(conditions.is_fixed, if_freed, if_fixed)
        B, C = (on_facets(block).sum(axis=1) for block in others)
        change = stiffness * du * dz + (C * du**2 + B * dz**2) / 2
        return facets.by_cell(change * conditions.is_mixed)

    def control_change(self, correction: Correction, stored: fem.Function | None) -> ControlError:
        """The correction's change from the stored control, or else from F(z_h)."""
        controls = self.enriched.controls
        z = self._z + controls.adjoint(self.enriched.V, correction.e_z)
        better = controls.at(correction.settings).F(z, self._alpha)
        f = controls.stored_as(self._V, stored) if stored else controls.F(self._z, self._alpha)
        if not (size := max(controls.norm(f), controls.norm(better))):
            # A control of 0 is right only if z_h is farther from the threshold than it is wrong.
            margin = self._all_ranks.max(np.abs(z - self._z) * controls.inside)
            better = controls.F(z + np.sign(z) * margin, self._alpha)
            size = controls.norm(better)
        beyond = self._all_ranks.sum(self._control_oscillation) ** 0.5
        return ControlError(
            of_mesh=np.hypot(controls.norm(better - f), beyond) / (max(size, beyond) or 1),
            by_cell=controls.dx.by_cell((better - f) ** 2) + self._control_oscillation,
            of_adjoint=controls.distance(self._z, z),
            vanishes=controls.norm(z) < controls.norm(self._z) / 2,
        )


class NoCorrector:
    """Stands in for a `Corrector` for which there is no memory. It finds no error."""

    unknowns = 0
    noise = of_data = of_oscillation = 0.0

    def __init__(self, V: Space) -> None:
        self._zeros = np.zeros(V.mesh.n_owned)
        self._V = V

    def local_correction(self) -> Correction:
        """A correction of 0."""
        return Correction(self._zeros, self._zeros, self._zeros, self._V.function())

    def global_correction(self) -> None:
        """There is none."""
        return None

    def mixed_facets(self) -> np.ndarray:
        """0 in each cell."""
        return self._zeros

    def control_change(self, correction: Correction, stored: fem.Function | None) -> ControlError:
        """An error of 0."""
        return ControlError(0.0, self._zeros, 0.0, vanishes=False)
