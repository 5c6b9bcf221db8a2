"""The problem on one mesh: solve and estimate for any α_h."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from dolfinx import fem, la
from petsc4py import PETSc

from pipeline_src.inputs.targets import Field, Target
from pipeline_src.numerics.forms import INDICATORS, forms_for
from pipeline_src.numerics.hierarchy import ancestry_after, prolongations
from pipeline_src.numerics.krylov import Report
from pipeline_src.numerics.matrices import Assembler
from pipeline_src.numerics.operators import Operators
from pipeline_src.numerics.parallel import together
from pipeline_src.numerics.partition import Partition
from pipeline_src.numerics.projection import project
from pipeline_src.numerics.refinement import refine
from pipeline_src.numerics.space import Space
from pipeline_src.settings.case import Case

MAX_EXACT_PIECES = 2**14


@dataclass(frozen=True)
class Solution:
    u: fem.Function
    z: fem.Function
    report: Report


class Discretisation:
    """Arrays by cell are whole-mesh arrays, here and in everything built on this."""

    def __init__(
        self, case: Case, target: Target, partition: Partition, sampling: np.ndarray
    ) -> None:
        self.case, self.target, self.partition, self.sampling = case, target, partition, sampling
        self.space = Space(partition, case.degree)
        self.ancestry: PETSc.Mat | None = None
        self._forms = forms_for(partition.cell_type, case.degree)
        self._alpha = fem.Constant(partition.mesh, case.alpha)
        self._spaces = {"continuous": self.space.V}

    def _function_space(self, name: str) -> fem.FunctionSpace:
        if name not in self._spaces:
            self._spaces[name] = fem.functionspace(self.partition.mesh, self._forms.elements[name])
        return self._spaces[name]

    def _broken_function(self, space: str, values: np.ndarray) -> fem.Function:
        """From values (local cell, local node, component)."""
        V = self._function_space(space)
        function = fem.Function(V)
        function.x.array.reshape(-1, V.dofmap.bs)[V.dofmap.list] = values
        return function

    def cellwise(self, values: np.ndarray | float) -> fem.Function:
        local = values[self.partition.cell_numbers] if isinstance(values, np.ndarray) else values
        return self._broken_function("cellwise", np.reshape(local, (-1, 1, 1)))

    def form(self, name: str, *arguments: str, **coefficients: fem.Function) -> fem.Form:
        """One of the forms, on this mesh, with the named spaces for its arguments."""
        return fem.create_form(
            self._forms.compiled(name),
            [self._function_space(space) for space in arguments],
            self.partition.mesh,
            {},
            {self._forms.coefficients[key]: value for key, value in coefficients.items()},
            {self._forms.alpha: self._alpha},
        )

    def bilinear_form(self, name: str, weight: np.ndarray | float) -> fem.Form:
        return self.form(name, "continuous", "continuous", alpha_h=self.cellwise(weight))

    @cached_property
    def volumes(self) -> np.ndarray:
        return self.partition.gather(self.partition.local_volumes)

    @cached_property
    def assembler(self) -> Assembler:
        return Assembler(self.space, self.bilinear_form("mass", 1.0))

    @cached_property
    def _linear_space(self) -> Space:
        return self.space if self.case.degree == 1 else Space(self.partition, 1)

    @cached_property
    def _stiffness(self) -> np.ndarray:
        return self.assembler.values(self.bilinear_form("stiffness", 1.0))

    def weighted_stiffness(self, alpha_h: np.ndarray) -> np.ndarray:
        if alpha_h.min() == alpha_h.max():
            return np.asarray(alpha_h[0] * self._stiffness)
        return self.assembler.values(self.bilinear_form("stiffness", alpha_h))

    @cached_property
    def operators(self) -> Operators:
        hierarchy = partial(prolongations, self.space, self._linear_space, self.ancestry)
        mass = self.assembler.values(self.bilinear_form("mass", 1.0))
        pattern = self.assembler.pattern
        return Operators(self.space, pattern, self._stiffness, mass, hierarchy, self.case.solver)

    def _projected(
        self, field: Field, space: str, sampling: np.ndarray | float
    ) -> tuple[fem.Function, np.ndarray]:
        """A field's projection, and the squared norm of the rest by component and local cell."""
        p, components = self.partition, self._function_space(space).dofmap.bs
        cells = (p.cell_type, self.case.degree, p.corners, p.local_volumes)
        projection = together(p.comm, lambda: project(field, *cells, sampling, components))
        function = self._broken_function(space, projection.coefficients.transpose(1, 2, 0))
        return function, projection.remainder

    @cached_property
    def _target(self) -> tuple[fem.Function, np.ndarray]:
        """Πd, and ‖d − Πd‖² by local cell."""
        sampling = self.sampling[self.partition.cell_numbers]
        d, remainder = self._projected(self.target.d, "broken", sampling)
        return d, remainder[0]

    @cached_property
    def load(self) -> np.ndarray:
        load = fem.assemble_vector(self.form("load", "continuous", d=self._target[0]))
        load.scatter_reverse(la.InsertMode.add)
        return np.asarray(load.array[self.space.interior])

    def solve(self, alpha_h: np.ndarray) -> Solution:
        u, z, report = self.operators.solve_optimality(self.weighted_stiffness(alpha_h), self.load)
        return Solution(self.space.function(u), self.space.function(z), report)

    @cached_property
    def _oscillation(self) -> np.ndarray:
        """h_T² ‖d − Πd‖², the part of R_z² that the form does not see."""
        corners = self.partition.corners
        pairs = zip(*np.triu_indices(corners.shape[1], 1), strict=True)
        edges = (corners[:, i] - corners[:, j] for i, j in pairs)
        h_squared = np.max([np.einsum("td,td->t", edge, edge) for edge in edges], axis=0)
        return np.asarray(h_squared * self._target[1])

    def estimate(self, solution: Solution, alpha_h: np.ndarray) -> dict[str, np.ndarray]:
        """The squares of `INDICATORS` on each cell."""
        fields = {"u": solution.u, "z": solution.z, "d": self._target[0]}
        form = self.form("indicators", "indicators", alpha_h=self.cellwise(alpha_h), **fields)
        vector = fem.assemble_vector(form)
        vector.scatter_reverse(la.InsertMode.add)
        cells = self._function_space("indicators").dofmap.list[:, 0]
        squares = vector.array.reshape(-1, len(INDICATORS)).take(cells, axis=0)
        squares[:, INDICATORS.index("R_z")] += self._oscillation
        # Quadrature rules with a negative weight can round a vanishing square to below zero.
        return dict(zip(INDICATORS, self.partition.gather(squares.clip(0)).T, strict=True))

    def _integral(self, form: fem.Form, remainder: np.ndarray) -> float:
        local = fem.assemble_scalar(form) + remainder[: self.partition.n_owned].sum()
        return float(self.partition.comm.allreduce(local))

    def misfit(self, u: fem.Function) -> float:
        """‖u − d‖"""
        d, remainder = self._target
        return float(np.sqrt(self._integral(self.form("misfit", u=u, d=d), remainder)))

    @cached_property
    def _exact_gradients(self) -> tuple[fem.Function, np.ndarray]:
        exact, dim = self.target.exact, self.partition.dim
        assert exact is not None
        sampling = max(exact.width**dim, self.volumes.sum() / MAX_EXACT_PIECES)
        gradients, remainder = self._projected(exact.gradients, "gradients", sampling)
        return gradients, np.repeat([self.case.alpha, 1], dim) @ remainder

    def error(self, solution: Solution) -> float | None:
        """‖(u − u_h, z − z_h)‖_X, where the exact solution is known."""
        if self.target.exact is None:
            return None
        gradients, remainder = self._exact_gradients
        form = self.form("error", u=solution.u, z=solution.z, gradients=gradients)
        return float(np.sqrt(self._integral(form, remainder)))

    def refined(self, marked: np.ndarray) -> tuple["Discretisation", np.ndarray]:
        """The problem on the refined mesh, and each new cell's parent."""
        for name in ("operators", "assembler", "_stiffness"):  # free them for the finer mesh
            vars(self).pop(name, None)
        refinement = refine(self.partition, self.space.whole_mesh, marked)
        sampling = self.sampling[refinement.parent]
        fine = Discretisation(self.case, self.target, refinement.partition, sampling)
        if self._linear_space.size:
            spaces = self._linear_space, fine._linear_space
            fine.ancestry = ancestry_after(refinement, *spaces, self.ancestry)
        return fine, refinement.parent
