"""Which PETSc solvers a system gets, in the order in which they are tried.

method      solvers
direct      LU; by MUMPS on several ranks, or where it has to pivot
multigrid   flexible GMRES with a V-cycle, smoothed by ILU(0), then ILU with fill, then Schwarz
custom      flexible GMRES with the `pc_type` of the user's options
fallback    LU by MUMPS, after any of the above
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from petsc4py import PETSc

from pipeline_src.fem import Space
from pipeline_src.linear import ksp, smoothers
from pipeline_src.linear.krylov import Attempt
from pipeline_src.linear.operators import Blocks, Hierarchy, Operator
from pipeline_src.linear.presb import Presb
from pipeline_src.linear.smoothers import Smoother


class AssembledSystem:
    """One operator or four blocks as a scaled matrix. Multigrid treats the blocks together."""

    def __init__(
        self,
        levels: Hierarchy,
        blocks: Sequence[Operator],
        weights: np.ndarray,
        transposed: Operator | None,
    ) -> None:
        """`transposed` is the transpose of the first block, if that convects."""
        self.levels = levels
        self.blocks = blocks
        self.weights = weights
        self.matrix = levels.matrix(blocks, weights)
        self._transposed = transposed

    def assembled(self) -> PETSc.Mat:
        """The matrix with its entries, as a factorisation needs it."""
        return self.matrix

    def multigrid(self, smoother: Smoother) -> PETSc.KSP:
        """GMRES with one cycle in each step."""
        cycle = self.levels.cycle(self.matrix, self.blocks, self.weights, self._transposed)
        return ksp.multigrid(self.matrix, *cycle, smoother)


class PresbSystem:
    """Four blocks that are [[K, −M], [M, K]] once scaled. Their matrix is not assembled."""

    def __init__(
        self, levels: Hierarchy, blocks: Blocks, weights: np.ndarray, factor: float
    ) -> None:
        """Scaling multiplies the blocks B and C by the `factor`, relative to D."""
        _, B, _, D = blocks
        self.levels = levels
        self.blocks = blocks
        self.weights = weights
        self._presb = Presb(levels, D, B, factor, weights[1::2])
        self.matrix = self._presb.matrix()

    def assembled(self) -> PETSc.Mat:
        """The matrix with its entries, as a factorisation needs it."""
        return self.levels.matrix(self.blocks, self.weights)

    def multigrid(self, smoother: Smoother) -> PETSc.KSP:
        """GMRES with PRESB, which takes two cycles on the scalar matrix K + M in each step."""
        return self._presb.solver(self.matrix, smoother)


type System = AssembledSystem | PresbSystem


@dataclass
class Choice:
    """How the systems of one space are solved."""

    space: Space
    method: str
    """`direct` or `multigrid`."""
    pivoting: bool
    """True if the direct solver is to be MUMPS, which pivots."""
    has_fallback: bool

    def attempts(self, system: System, options: Mapping[str, str]) -> list[Attempt]:
        """The ways to solve a system, with the user's PETSc options. No solver is built yet."""
        mesh = self.space.mesh

        def custom() -> PETSc.KSP:
            matrix = system.assembled()
            if "fieldsplit" in options.values() and len(system.blocks) > 1:
                matrix.setBlockSize(2)  # u and z are the two fields
            return ksp.krylov(matrix)

        def direct() -> PETSc.KSP:
            band = ksp.bandwidth(mesh.dim, self.space.degree)
            return ksp.direct(system.assembled(), self.pivoting, band)

        def ilu() -> PETSc.KSP:
            return ksp.impatient(system.multigrid(smoothers.ilu))

        def ilu_with_fill() -> PETSc.KSP:
            return ksp.impatient(system.multigrid(partial(smoothers.ilu_with_fill, mesh.dim)))

        def schwarz() -> PETSc.KSP:
            nodes = system.levels.coarsener().nodes(self.space.nodes[self.space.free])
            return system.multigrid(partial(smoothers.schwarz, nodes))

        def attempt(method: str, solver: Callable[[], PETSc.KSP]) -> Attempt:
            return Attempt(method, lambda: ksp.with_options(solver(), options))

        if "pc_type" in (name.lstrip("-") for name in options):
            attempts = [attempt("custom", custom)]
        elif self.method == "direct":
            attempts = [attempt("direct", direct)]
        else:
            attempts = [attempt("multigrid", solver) for solver in (ilu, ilu_with_fill, schwarz)]
        return attempts + self.fallback(system.assembled)

    def fallback(self, assembled: Callable[[], PETSc.Mat]) -> list[Attempt]:
        """The last resort, unless the user has turned it off."""
        mumps = Attempt("fallback", lambda: ksp.direct(assembled(), pivoting=True))
        return [mumps] if self.has_fallback else []
