"""A Newton step from (u_h, z_h) in the space of degree k + 1 on the same mesh.

With r_u and r_z the residuals of the two equations there, and (e_u, e_z) the step,

    J* − J_h ≈ −½ (r_u · e_z + r_z · e_u) + what the enriched rules and boundary values change in ℒ

This is the dual-weighted residual method of Becker, Kapp and Rannacher (2000).
"""

from dataclasses import dataclass, replace

from dolfinx import fem
import numpy as np

from adareg.general.boundary import Conditions
from adareg.general.newton import Iterate
from adareg.general.system import System
from adareg.quadrature import LinearForm, assemble
from adareg.quadrature.reference import inverse_mass
from pipeline_src.errors import ignoring_warnings
from pipeline_src.fem import DistributedMesh
from pipeline_src.run.limits import Limits
from pipeline_src.run.size import Size

SHORTER_WAVE = 3
"""−Δ on a wave just beyond the space, over its mean on the basis: 42 / 12.5 on a line."""
STEP_RTOL = 1e-6
"""The tolerance of the whole step. Its errors need two digits, and this leaves a margin."""
STEP_MEMORY = 2.5
"""The address space that the whole step takes, over `Size.least_bytes`. It was measured in 2D."""
FEW_CELLS = {"interval": np.inf, "quadrilateral": 1024, "hexahedron": 64}
"""Up to so many of these cells, two more degrees cost little."""


def enriched_degree(mesh: DistributedMesh, degree: int) -> int:
    """k + 1, or k + 2 on cells with a centre of symmetry.

    One more degree adds only even or only odd functions there, and would miss an error of the
    other kind altogether, as on a cell that holds exactly half a wave.
    """
    is_cheap = mesh.n_cells <= FEW_CELLS.get(mesh.cell_type, 0) and mesh.dim + degree <= 5
    return degree + 2 if is_cheap else degree + 1


@dataclass(frozen=True)
class Correction:
    """What a step says of the solution."""

    with_signs: np.ndarray
    """−½ (r_u e_z + r_z e_u) by cell."""
    without_signs: np.ndarray
    """½ (|r_u e_z| + |r_z e_u|) by cell."""
    of_data: np.ndarray
    """What the enriched rules and boundary values change by cell, without signs."""
    e_z: fem.Function
    cost: float = np.nan
    """J* − J_h. Only the whole step is good enough to tell."""
    settings: np.ndarray | None = None
    """After the whole step, if the control has any."""

    @property
    def indicators(self) -> np.ndarray:
        return np.asarray(self.without_signs + self.of_data)


@dataclass(frozen=True)
class ControlChange:
    """How a step changes the control, each relative to the larger of the two, in L²."""

    of_control: float
    """From some control to F(z_h + e_z)."""
    by_cell: np.ndarray
    """The squares of that, in no particular units."""
    of_adjoint: float
    """From z_h to z_h + e_z, in the control region."""
    vanishes: bool
    """True if the step takes most of z_h away, as it does if the true one is 0."""


class EnrichedStep:
    """The residuals of a solution in the enriched space, and the steps that follow from them."""

    def __init__(
        self,
        system: System,
        enriched: System,
        conditions: Conditions | None,
        solution: Iterate,
        alpha_h: np.ndarray,
    ) -> None:
        self._V = system.V
        self._conditions = conditions
        self._solution = solution
        W = enriched.V
        self.unknowns = 2 * W.size
        self._is_free = np.zeros(W.n_owned, dtype=bool)
        self._is_free[W.free] = True

        u = W.interpolated(system.V, solution.u)
        z = W.interpolated(system.V, solution.z)
        if conditions:
            u = enriched.measures.conditions.projected(W, u, conditions.is_fixed)
        self._enriched = enriched = enriched.about(u, solution.settings)
        controls = enriched.controls
        self._alpha = alpha_h[controls.dx.cell]
        self._z = controls.dx.values(W, z)
        self._r_u = enriched.state_residual(u, controls.F(self._z, self._alpha))
        self._r_z = enriched.adjoint_residual(u, z)
        self._data_change = enriched.lagrangian(u, z, alpha_h)
        self._data_change -= system.lagrangian(solution.u, solution.z, alpha_h)

        self.noise = enriched.all_ranks.norm(self._data_change)
        """The rules' errors in many cells add up like independent ones, if no worse."""
        self.of_data = max(abs(enriched.all_ranks.sum(self._data_change)), self.noise)

        # The 2 × 2 block [[L, −B], [C, L]] of the Jacobian at each node.
        coupling = enriched.coupling(controls.slope(self._z, self._alpha))
        forms = [enriched.operator, [coupling], enriched.hessian]
        blocks = [[form.strength for form in block] for block in forms]
        self._L, self._B, self._C = (assemble(W, block) for block in blocks)
        self.of_oscillation, self._control_oscillation = self._beyond_the_space(blocks)

    def _beyond_the_space(self, blocks: list[list[LinearForm]]) -> tuple[np.ndarray, np.ndarray]:
        """What data that varies faster than the space could change in J and ‖f‖², by cell.

        It is the local step once more, for a wave on the cell that is just too short for the space.
        """
        enriched = self._enriched
        W = self._enriched.V
        volumes = W.mesh.volumes
        u, z = (self._V.on_cells(v).mean(axis=1) for v in (self._solution.u, self._solution.z))
        of_terms = [term.oscillations(u, z) for term in enriched.terms]
        r_u, r_z = (sum(parts) / volumes for parts in zip(*of_terms, strict=True))
        unit = volumes * np.trace(np.linalg.inv(inverse_mass(W.mesh.cell_type, W.degree)))
        L, B, C = (sum(form.sums() for form in block) / unit for block in blocks)
        L = SHORTER_WAVE * np.abs(L)
        e_u = (L * r_u + B * r_z) / (L * L + B * C)
        e_z = (L * r_z + C * r_u) / (L * L + B * C)
        return volumes * (r_u * e_z + r_z * e_u) / 2, volumes * (B * e_z) ** 2

    def _correction(
        self, beyond_u: np.ndarray, beyond_z: np.ndarray, e_z: fem.Function
    ) -> Correction:
        """From the parts of a step that are not in V_h. The cells at a node share its error."""
        W = self._enriched.V
        share = self._is_free / W.combined(W.cell_dofs[: W.mesh.n_owned], 2.0)
        of_state = share * self._r_u * beyond_z
        of_adjoint = share * self._r_z * beyond_u
        with_signs, without_signs = (
            W.on_cells(W.function(by_node)) @ np.ones(W.cell_dofs.shape[1])
            for by_node in (-of_state - of_adjoint, np.abs(of_state) + np.abs(of_adjoint))
        )
        of_data = self._enriched.all_ranks.scaled(np.abs(self._data_change), self.of_data)
        return Correction(with_signs, without_signs, of_data, e_z)

    def local(self) -> Correction:
        """The step with only the Jacobian's block at each node, which needs no solve."""
        L = self._L
        B = self._B
        C = self._C
        determinant = L * L + B * C
        e_u = self._is_free * (L * self._r_u + B * self._r_z) / determinant
        e_z = self._is_free * (L * self._r_z - C * self._r_u) / determinant
        return self._correction(e_u, e_z, self._enriched.V.function(e_z))

    def fits_in_memory(self) -> bool:
        """True if there is room for the whole step."""
        W = self._enriched.V
        size = Size(W.mesh.cell_type, min(W.degree, 3), int(STEP_MEMORY * W.mesh.n_cells))
        return Limits(W.comm).shortage(size) is None

    def solve(self) -> Correction:
        """The whole step, which takes a linear solve."""
        enriched = self._enriched
        V = self._V
        W = self._enriched.V
        rtol_factor = STEP_RTOL / enriched.matrices.solver.rtol
        with ignoring_warnings():  # how an estimate was come by is no doubt about the result
            whole = enriched.controls.step(
                enriched, self._z, self._alpha, (self._r_u, self._r_z), rtol_factor
            )
        e_u, e_z = whole.du, whole.dz
        enriched.release()
        step = enriched.all_ranks.sum(self._r_u * W.values(e_z) + self._r_z * W.values(e_u))

        def beyond_V(e: fem.Function) -> np.ndarray:
            """The residuals vanish on V_h, but not node by node."""
            return np.asarray(W.values(e) - W.values(W.interpolated(V, V.interpolated(W, e))))

        cost = enriched.all_ranks.sum(self._data_change) - step / 2 + whole.of_settings
        correction = self._correction(beyond_V(e_u), beyond_V(e_z), e_z)
        return replace(correction, cost=cost, settings=whole.settings)

    def mixed_facets(self) -> np.ndarray | float:
        """What it would change in J to fix or to free each mixed facet, by cell.

        Either moves u and z there by some δu and δz, against the stiffness of the facet.
        """
        conditions = self._conditions
        W = self._enriched.V
        if conditions is None or not self._enriched.all_ranks.any(conditions.is_mixed):
            return 0.0
        facets = conditions.facets
        ds = conditions.ds

        def on_facets(by_node: np.ndarray) -> np.ndarray:
            return facets.nodal(W, W.function(np.abs(by_node)))

        # A bump as wide as the facet has about half the energy of one node's basis function.
        stiffness = on_facets(self._L).mean(axis=1) / 2
        miss = conditions.sample("value") - ds.values(self._V, self._solution.u)
        z = ds.values(self._V, self._solution.z)
        if_fixed = [conditions.mean_where_given(np.abs(values)) for values in (miss, z)]
        if_freed = [on_facets(r).sum(axis=1) / stiffness for r in (self._r_u, self._r_z)]
        du, dz = np.where(conditions.is_fixed, if_freed, if_fixed)
        B, C = (on_facets(block).sum(axis=1) for block in (self._B, self._C))
        change = stiffness * du * dz + (C * du**2 + B * dz**2) / 2
        return facets.by_cell(change * conditions.is_mixed)

    def control_change(self, step: Correction, stored: fem.Function | None) -> ControlChange:
        """The step's change from the stored control, or else from F(z_h)."""
        controls = self._enriched.controls
        z = self._z + controls.dx.values(self._enriched.V, step.e_z)
        better = controls.at(step.settings).F(z, self._alpha)
        f = (
            controls.feasible(controls.dx.values(self._V, stored))
            if stored
            else controls.F(self._z, self._alpha)
        )
        if not (size := max(controls.norm(f), controls.norm(better))):
            # A control of 0 is right only if z_h is farther from the threshold than it is wrong.
            margin = self._enriched.all_ranks.max(np.abs(z - self._z) * controls.inside)
            better = controls.F(z + np.sign(z) * margin, self._alpha)
            size = controls.norm(better)
        beyond = self._enriched.all_ranks.sum(self._control_oscillation) ** 0.5
        return ControlChange(
            of_control=np.hypot(controls.norm(better - f), beyond) / (max(size, beyond) or 1),
            by_cell=controls.dx.by_cell((better - f) ** 2) + self._control_oscillation,
            of_adjoint=controls.distance(self._z, z),
            vanishes=controls.norm(z) < controls.norm(self._z) / 2,
        )
