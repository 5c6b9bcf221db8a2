"""The Jacobian in the enriched space without its matrix, which takes four times a solve's memory.

The residuals there vanish on V_h, so most of Newton's step is local, and smoothing finds that.
What it leaves is smooth enough for a step in V_h. A pair of fields is an array (2, owned node).
"""

from types import SimpleNamespace

import numpy as np
from petsc4py import PETSc

from adareg.problems.general.solver import Pair
from adareg.problems.general.system import System
from adareg.quadrature import BilinearForm, assemble
from pipeline_src.fem import Space
from pipeline_src.geometry.jacobians import cofactors
from pipeline_src.linear.ksp import apply

SWEEPS = 3
"""The steps of GMRES in one round. On cells of a good shape, they find 99% of the error of J."""
ROUNDS = 4
"""More would cost about as much as solving with the matrix."""
ENOUGH = 1e-2
"""With this share in doubt, the errors of J and of f are as close as docs/balanced.md says."""
HOPELESS = 1
"""From this share on, the rounds would not get there."""


class Jacobian:
    """[[L, −B], [C, Lᵀ]] as forms, and its 2 × 2 block at each node."""

    def __init__(self, enriched: System, coupling: BilinearForm) -> None:
        self._enriched = enriched
        self._W = W = enriched.V
        self._forms = enriched.operator, [coupling], enriched.curvature
        self.is_free = W.unknown[: W.n_owned] >= 0
        self.at_nodes = np.zeros((3, W.n_owned))
        """L, B and C of each node's block."""
        self.by_cell = np.zeros((3, W.mesh.n_owned))
        """The same, summed over each cell's basis functions."""
        # An equation's curvature is left out, as it could make a block singular.
        for block, forms in enumerate((enriched.operator, [coupling], enriched.hessian)):
            for strength in (form.strength for form in forms):
                self.at_nodes[block] += assemble(W, [strength])
                self.by_cell[block] += strength.sums()

    def __matmul__(self, e: np.ndarray) -> np.ndarray:
        W = self._W
        L, [B], C = self._forms
        e_u, e_z = map(W.function, e)
        of_state = assemble(W, (a @ e_u for a in L)) - assemble(W, [B @ e_z])
        of_adjoint = assemble(W, (a.transposed @ e_z for a in L))
        of_adjoint += assemble(W, (c @ e_u for c in C))
        return np.asarray(self.is_free * np.stack([of_state, of_adjoint]))

    def block_jacobi(self, r: np.ndarray) -> np.ndarray:
        """(e_u, e_z) from (r_u, r_z), by the blocks at the nodes alone."""
        L, B, C = self.at_nodes
        r_u, r_z = r
        e = np.stack([L * r_u + B * r_z, L * r_z - C * r_u])
        return np.asarray(e * (self.is_free / (L * L + B * C)))

    def _sweeps(self, r: np.ndarray) -> np.ndarray:
        """A few steps of GMRES, with `block_jacobi` as the preconditioner."""
        comm = self._W.comm
        L, B, C = self.at_nodes
        # The nodes and the two equations count alike, whatever their units.
        scale = np.sqrt(np.hypot(L, np.sqrt(B * C)))
        scale = np.outer([self._enriched.all_ranks.norm(part / scale) or 1 for part in r], scale)

        def step(x: PETSc.Vec) -> np.ndarray:
            return self.block_jacobi(scale * x.array_r.reshape(r.shape))

        def mult(_: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
            y.array[:] = (self @ step(x) / scale).ravel()

        b = PETSc.Vec().createWithArray((r / scale).ravel(), comm=comm)
        matrix = PETSc.Mat().createPython((b.sizes, b.sizes), SimpleNamespace(mult=mult), comm)
        ksp = PETSc.KSP().create(comm)
        ksp.setOperators(matrix.setUp())
        ksp.pc.setType("none")
        ksp.setGMRESRestart(SWEEPS)
        ksp.setTolerances(atol=0, max_it=SWEEPS)
        apply(ksp, b, b)
        e = step(b)
        for made in (ksp, matrix, b):  # on several ranks, they would keep this Jacobian alive
            made.destroy()
        return e

    def _anisotropy(self) -> np.ndarray:
        """How much stiffer the cells at each node are in one direction than in another.

        An error along the stiff direction leaves a residual that is too small by this factor.
        """
        worst = np.ones(self._W.n_owned)
        for form in self._enriched.principal:
            assert form.factors is not None
            G = form.factors[..., 0]
            adjugate = cofactors(G)
            ratio = G.trace() * adjugate.trace() / (G[0] * adjugate[0]).sum(axis=0) / len(G) ** 2
            worst = np.maximum(worst, self._W.combined(form.nodes, ratio[:, None], np.maximum))
        return worst

    def smoothed(self, r: np.ndarray) -> Pair | None:
        """The step but for its part in V_h, and the residuals that it leaves. None if it fails."""
        total = self._enriched.all_ranks.sum
        anisotropy = self._anisotropy()
        e = np.zeros_like(r)
        rest = r
        for _ in range(ROUNDS):
            e += self._sweeps(rest)
            rest = r - self @ e
            found = total(np.abs(r * e[::-1]))
            doubt = total(anisotropy * np.abs(rest * self.block_jacobi(rest)[::-1]))
            if not ENOUGH * found < doubt < HOPELESS * found:
                break
        return (e, rest) if doubt <= ENOUGH * found else None


def restricted(W: Space, V: Space, r: np.ndarray) -> np.ndarray:
    """A linear form on V_h, from its values on the basis of W."""
    n_cells = W.mesh.n_owned
    shares = W.function(r / W.combined(W.cell_dofs[:n_cells], 1.0))
    return V.combined(V.cell_dofs[:n_cells], W.on_cells(shares) @ V.basis(W.reference_nodes))
