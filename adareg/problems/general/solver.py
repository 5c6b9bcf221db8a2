"""What the linear solver needs for an operator with any coefficients, in any units."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from copy import deepcopy

from dolfinx import fem
import numpy as np

from pipeline_src.errors import Stopped, ignoring_warnings
from pipeline_src.linear.choice import System
from pipeline_src.linear.krylov import Guess, Loads, Report
from pipeline_src.linear.operators import Blocks, Operator
from pipeline_src.linear.solver import LinearSolver, PairPreconditioner

MAX_NEGATIVE_MODES = 10
"""Each negative eigenvalue that the coarse levels miss costs GMRES several iterations."""


type Pair = tuple[np.ndarray, np.ndarray]
"""An array for each of the two equations."""


class GeneralSolver(LinearSolver):
    """A linear solver whose matrices may be indefinite, singular or of unlike sizes."""

    _stiffening: np.ndarray | None = None
    """With a controlled wall: by how much that raises each entry of the diagonal."""

    @contextmanager
    def tentatively(self, is_trial: bool = True) -> Iterator[None]:
        """For solves whose matrix may be singular. Their failure says nothing about a method."""
        before = deepcopy(self._failed)
        try:
            with ignoring_warnings() if is_trial else nullcontext():
                yield
        except Stopped:
            self._failed.clear()
            self._failed.update(before)
            raise

    def allow_for_stiff_wall(self, L: Operator) -> None:
        """Its rows fill the norm of the load, so the others need a tighter tolerance."""
        ratio = L.values[self._diagonal] / self.stiffness.values[self._diagonal]
        self._stiffening = np.abs(ratio).clip(min=1)

    def _solve(
        self, system: System, loads: Loads, start: Guess, rtol_factor: float, with_options: bool
    ) -> tuple[list[np.ndarray], Report]:
        if self._stiffening is not None:
            rtol_factor /= self._space.mesh.all_ranks.max(self._stiffening) ** 0.5
        return super()._solve(system, loads, start, rtol_factor, with_options)

    def _as_felt(self, blocks: Blocks) -> Blocks:
        """For scaling: B without the σ² that a controlled wall's own rows take out again."""
        if self._stiffening is None:
            return blocks
        A, B, C, D = blocks
        values = B.values.copy()
        values[self._diagonal] /= self._stiffening**2
        return A, Operator(lambda level: values), C, D

    def _pair_weights(self, blocks: Blocks) -> np.ndarray:
        return super()._pair_weights(self._as_felt(blocks))

    def beware_of_waves(self, reaction: Operator) -> None:
        """Turn to the direct solver if this, added to the stiffness, has many negative modes.

        A node's share of them is about (−reaction / stiffness)^(dim/2), by Weyl's law.
        """
        mesh = self._space.mesh
        ratio = -reaction.values[self._diagonal] / self.stiffness.values[self._diagonal]
        modes = mesh.all_ranks.sum(ratio.clip(min=0) ** (mesh.dim / 2))
        if modes > 1:
            self.choice.pivoting = mesh.dim > 1
        if modes > MAX_NEGATIVE_MODES and self._settings.method == "auto":
            self.choice.method = "direct"

    def stiffness_ratio(self, A: Operator, x: fem.Function, load: np.ndarray) -> float:
        """‖Ax‖ over what the diagonal alone would give: at rounding level only if A is singular."""
        values = self._unknowns(self._space.values(x))
        size = self._space.mesh.all_ranks.norm(A.values[self._diagonal] * values)
        return self._space.mesh.all_ranks.norm(self._unknowns(load)) / size if size else 1.0

    def has_diagonal(self, blocks: Blocks) -> bool:
        """True if the diagonals of the blocks A and D are finite and nowhere 0."""
        diagonals = np.abs([block.values[self._diagonal] for block in blocks[::3]])
        return not self._space.mesh.all_ranks.any(~((diagonals > 0) & (diagonals < np.inf)))

    def _balance(self, blocks: Blocks, loads: Pair) -> float:
        """The factor on y that makes B and C alike where they do not vanish, or else the loads."""
        all_ranks = self._space.mesh.all_ranks
        A, B, C, _ = self._as_felt(blocks)
        b = B.values[self._diagonal]
        c = C.values[self._diagonal]
        if all_ranks.any(b > 0) and all_ranks.any(c > 0):
            return float(np.sqrt(all_ranks.mean(b[b > 0]) / all_ranks.mean(c[c > 0])))
        first, second = (all_ranks.norm(self._unknowns(load)) for load in loads)
        if not (first and second and all_ranks.any(c > 0)):
            return 1.0
        # A second load that is only rounding must not blow C up beyond A's smoothest mode.
        smoothest = self._space.size ** (-2 / self._space.mesh.dim)
        a = all_ranks.mean(np.abs(A.values[self._diagonal]))
        return min(first / second, float(smoothest * a / all_ranks.mean(c[c > 0])))

    def solve_balanced(
        self,
        blocks: Blocks,
        loads: Pair,
        rtol_factor: float,
        convects: bool,
        guess: tuple[fem.Function, fem.Function] | None = None,
    ) -> tuple[fem.Function, fem.Function, Report]:
        """`solve_pair`, with y scaled so that the residual weighs both equations alike."""
        A, B, C, D = blocks
        if not 0 < (s := self._balance(blocks, loads)) < np.inf:
            raise Stopped(
                "non_finite",
                "the misfit and the control's cost are too far apart for double precision. "
                "Bring the weights and α closer to 1.",
            )
        preconditioner: PairPreconditioner = "upwinded" if convects else "coupled"
        scaled = A, (1 / s) * B, s * C, D
        loads = loads[0], s * loads[1]
        if guess:
            guess = guess[0], self._space.function(s * self._space.values(guess[1]))
        x, y, report = self.solve_pair(scaled, loads, guess, rtol_factor, preconditioner)
        return x, self._space.function(self._space.values(y) / s), report
