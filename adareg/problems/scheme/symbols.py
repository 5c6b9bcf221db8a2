"""The argument `p` of a scheme's function: all that its forms are written in."""

from collections.abc import Mapping
from typing import Any

from dolfinx import fem
import numpy as np
import ufl

from adareg.case.fields import NO_TARGET
from adareg.problems.base import CaseProblem
from adareg.problems.scheme.measures import measure
from adareg.problems.scheme.unknowns import Unknown
from adareg.settings.validation import suggestion
from pipeline_src.fem import lagrange
from pipeline_src.fem.reference import Element
from pipeline_src.paper.forms import facet_diameter

FIRST_CONSTANT = 10**9
"""UFL sorts constants by the text of their numbers, so 9 and 10 would give a form another
signature than 8 and 9, and have it compiled again. Ours have the same numbers on every mesh."""


class _Options(dict[str, fem.Constant]):
    def __missing__(self, name: str) -> fem.Constant:
        remedy = suggestion(name, self) if self else "Add it there."
        raise LookupError(f"the case has no `{name}` under adapt.options. {remedy}")


class Symbols:
    """The mesh, the data and the measures of one mesh, and the unknowns once they are asked for."""

    def __init__(self, problem: CaseProblem) -> None:
        # It keeps no reference to the problem, as a cycle would keep every mesh in memory.
        self._mesh = mesh = problem.mesh
        self._degree = problem.case.degree
        self._fixed = problem.fixed_facets
        self.mesh = domain = mesh.dolfinx
        self.x = ufl.SpatialCoordinate(domain)
        self.n = ufl.FacetNormal(domain)
        self.h = ufl.CellDiameter(domain)
        self.h_E = facet_diameter(domain.ufl_domain(), mesh.cell_type)
        where = mesh, problem.cell_data, problem.fields.tags
        self.dx = measure("cell", *where)
        self.ds = measure("exterior_facet", *where)
        self.dS = measure("interior_facet", *where)

        self.alpha = self._constant(problem.case.alpha, 0)
        self.alpha_h = fem.Function(mesh.space(lagrange(mesh.cell_type, 0, broken=True)))
        self.zero = self._constant(0, 1)
        """Unlike the number 0, UFL does not simplify this away."""
        given = enumerate(sorted(problem.parameters.options.items()), 2)
        self.options: Mapping[str, fem.Constant] = _Options(
            {name: self._constant(value, number) for number, (name, value) in given}
        )
        self._d = None if problem.fields.target is NO_TARGET else problem.target_function()
        self.fields: list[Unknown] = []
        """The states, and then their adjoints."""
        self.tests: list[ufl.Argument] = []

    def _constant(self, value: float, number: int) -> fem.Constant:
        constant = fem.Constant(self.mesh, float(value))
        ufl.Constant.__init__(constant, self.mesh, (), FIRST_CONSTANT + number)
        return constant

    @property
    def d(self) -> fem.Function:
        """The target, projected onto the polynomials on each cell."""
        if self._d is None:
            raise LookupError("p.d is the case's `target`, and the case has none. Add it.")
        return self._d

    def unknowns(self, *elements: Element) -> tuple[Any, Any, Any, Any]:
        """The state, the adjoint and their test functions: u, z, φ and ψ.

        Without an element they are in the Lagrange space of the case's degree. With several
        elements, each of the four is a tuple.
        """
        if self.fields:
            raise ValueError("p.unknowns was called twice. Pass all elements to one call.")
        elements = elements or (lagrange(self._mesh.cell_type, self._degree),)
        fixed = [self._fixed, *(np.empty(0, dtype=np.int32) for _ in elements[1:])]
        pairs = list(zip(elements, fixed, strict=True))
        self.fields = [Unknown(element, self._mesh, on) for element, on in [*pairs, *pairs]]
        functions = [field.function for field in self.fields]
        self.tests = [ufl.TestFunction(f.function_space, part) for part, f in enumerate(functions)]
        n = len(elements)
        groups = functions[:n], functions[n:], self.tests[:n], self.tests[n:]
        u, z, phi, psi = (tuple(group) if n > 1 else group[0] for group in groups)
        return u, z, phi, psi
