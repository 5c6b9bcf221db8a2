"""A scheme on one mesh: its function called, its forms checked, and then compiled as needed."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from numbers import Real
from typing import Any

from mpi4py import MPI
from dolfinx import fem, la
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_coefficients, extract_type
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes

from adareg.case.own_functions import cause_of
from adareg.problems.base import CaseProblem
from adareg.problems.scheme.definition import Mistake, Scheme
from adareg.problems.scheme.measures import with_subdomains
from adareg.problems.scheme.symbols import Symbols
from pipeline_src.errors import InputError, raised_in
from pipeline_src.fem import jit

FUNCTIONALS = ("cost", "eta_h", "eta_alpha", "error")
"""The forms of a scheme that are numbers."""

type Blocks[T] = list[list[T | None]]
"""By test function and then by unknown. None stands for a block that vanishes."""


def _called(problem: CaseProblem, p: Symbols) -> Scheme:
    """The result of the user's function. If that fails on one rank, it fails on all."""
    function = problem.fields.scheme
    assert function
    fault = None
    try:
        scheme = function(p)
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        fault = cause_of(error)
    else:
        if not isinstance(scheme, Scheme):
            got = type(scheme).__name__
            fault = f"{function.place}it returned {got}. It has to return adareg.Scheme(...)."
        elif not p.fields:
            fault = f"{function.place}it has no unknowns. Take them from p.unknowns()."
    if fault := next(filter(None, problem.mesh.comm.allgather(fault)), None):
        raise Mistake(fault)
    return scheme


class SchemeForms:
    """The forms of a scheme. They are evaluated at what `fields` and α_h hold at the time."""

    def __init__(self, problem: CaseProblem) -> None:
        self._mesh = problem.mesh
        self._p = p = Symbols(problem)
        self.scheme = scheme = _called(problem, p)
        self.fields = p.fields
        self.alpha_h = p.alpha_h
        self._check_rank("residual", scheme.residual, 1)
        for name in FUNCTIONALS:
            if (form := getattr(scheme, name)) is not None or name == "cost":
                self._check_rank(name, form, 0)

    def _check_rank(self, name: str, form: Any, rank: int) -> None:
        if not isinstance(form, ufl.Form):
            problem = (
                f"must be a form, not {type(form).__name__}. Multiply it by p.dx, p.ds or p.dS."
            )
            raise self.scheme.mistake(name, problem)
        arguments = extract_type(form, ufl.Argument)
        if rank == 0 and arguments:
            raise self.scheme.mistake(name, "must be a number, and so hold no test function.")
        if rank == 1 and not (arguments and arguments <= set(self._p.tests)):
            problem = "must be linear in the test functions of p.unknowns(), and hold no others."
            raise self.scheme.mistake(name, problem)
        if any(domain is not self._mesh.dolfinx.ufl_domain() for domain in form.ufl_domains()):
            raise self.scheme.mistake(name, "is on another mesh. Write it anew in each call.")

    @contextmanager
    def _blaming(self, name: str) -> Iterator[None]:
        """A context in which what UFL or its compiler refuses is a mistake in this part."""
        try:
            yield
        except ArityMismatch:
            problem = "each of its terms must be linear in just one test function."
            raise self.scheme.mistake(name, problem) from None
        except (InputError, MemoryError, Mistake):
            raise
        except Exception as error:
            if not (isinstance(error, ValueError) or raised_in(error, "ufl", "ffcx", "dolfinx")):
                raise
            cause = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
            hint = " On p.dS, use jump, avg or a side such as ('+')." if "restrict" in cause else ""
            raise self.scheme.mistake(name, f"cannot be compiled: {cause}.{hint}") from None

    def _compile(self, name: str, form: ufl.Form) -> fem.Form:
        with self._blaming(name):
            return jit.bound_form(with_subdomains(form))

    @cached_property
    def _equations(self) -> list[ufl.Form]:
        """The part of the residual that each test function has."""
        tests = self._p.tests
        with self._blaming("residual"):
            whole = expand_derivatives(self.scheme.residual)
            zeros = {test: ufl.zero(*test.ufl_shape) for test in tests}
            # Splitting would silently lose a term with no test function, or with two.
            T = ufl.TestFunction(self.fields[0].space.V)
            as_one = {t: ufl.as_vector([T] * len(t)) if t.ufl_shape else T for t in tests}
            check_form_arity(remove_complex_nodes(ufl.replace(whole, as_one)), (T,))
            plain = [ufl.TestFunction(test.ufl_function_space()) for test in tests]
            pairs = zip(tests, plain, strict=True)
            equations = [ufl.replace(whole, zeros | {test: own}) for test, own in pairs]
        for number, equation in enumerate(equations):
            if equation.empty():
                problem = f"has no term with the test function of {self._name(number)}."
                raise self.scheme.mistake("residual", problem)
        return equations

    def _name(self, number: int) -> str:
        is_adjoint, field = divmod(number, len(self.fields) // 2)
        name = "the adjoint" if is_adjoint else "the state"
        return name if len(self.fields) == 2 else f"{name}'s field {field + 1}"

    @cached_property
    def derivatives(self) -> Blocks[ufl.Form]:
        """The Jacobian, in UFL."""
        blocks: Blocks[ufl.Form] = []
        for equation in self._equations:
            with self._blaming("residual"):
                row = [
                    expand_derivatives(ufl.derivative(equation, f.function)) for f in self.fields
                ]
            blocks.append([None if block.empty() else block for block in row])
        for number, column in enumerate(zip(*blocks, strict=True)):
            if not any(block is not None for block in column):
                raise self.scheme.mistake("residual", f"does not depend on {self._name(number)}.")
            if not any(block is not None for block in blocks[number]):
                problem = f"has no unknown in the equation that tests {self._name(number)}."
                raise self.scheme.mistake("residual", problem)
        return blocks

    def _has_unknowns(self, expression: Any) -> bool:
        return not {f.function for f in self.fields}.isdisjoint(extract_coefficients(expression))

    @cached_property
    def is_linear(self) -> bool:
        """True if the residual is affine in the unknowns. A switch has no derivative to tell by."""
        blocks = [block for row in self.derivatives for block in row if block is not None]
        switches = extract_type(self.scheme.residual, ufl.classes.Condition)
        return not any(map(self._has_unknowns, [*blocks, *switches]))

    def is_constant(self, block: ufl.Form) -> bool:
        """True if a block of the Jacobian is the same for every solve on this mesh."""
        return not self._has_unknowns(block) and self.alpha_h not in block.coefficients()

    @cached_property
    def jacobian(self) -> Blocks[fem.Form]:
        """The Jacobian, ready to assemble."""
        return [
            [None if block is None else self._compile("residual", block) for block in row]
            for row in self.derivatives
        ]

    @cached_property
    def _residual(self) -> list[fem.Form]:
        return [self._compile("residual", equation) for equation in self._equations]

    def residual(self) -> list[np.ndarray]:
        """Each equation at the free coefficients of its field."""
        parts = []
        for form, field in zip(self._residual, self.fields, strict=True):
            vector = fem.assemble_vector(form)
            vector.scatter_reverse(la.InsertMode.add)
            parts.append(vector.array[field.free])
        return parts

    def _split(self, name: str, form: ufl.Form) -> ufl.Form:
        """The form against 1 on each cell. An inner facet gives half to each side."""
        T = ufl.TestFunction(self.alpha_h.function_space)
        integrals = []
        with self._blaming(name):
            for integral in form.integrals():
                share = ufl.avg(T) if integral.integral_type() == "interior_facet" else T
                integrals.append(integral.reconstruct(integrand=integral.integrand() * share))
        # UFL would drop a form that vanishes, as Δu_h does at degree 1.
        return ufl.Form(integrals) + self._p.zero * T * self._p.dx

    @cached_property
    def _functionals(self) -> dict[str, fem.Form]:
        given = {name: getattr(self.scheme, name) for name in FUNCTIONALS}
        split = {name: self._split(name, form) for name, form in given.items() if form is not None}
        return {name: self._compile(name, form) for name, form in split.items()}

    def compile_all(self) -> None:
        """Raise `Mistake` now for any form that cannot be compiled."""
        _ = self._residual, self.jacobian, self._functionals

    def by_cell(self, name: str) -> np.ndarray:
        """The scheme's form of this name, split by cell."""
        vector = fem.assemble_vector(self._functionals[name])
        vector.scatter_reverse(la.InsertMode.add)
        return np.asarray(vector.array[: self._mesh.n_owned])

    @cached_property
    def _norm(self) -> fem.Form:
        u, z = (self.fields[n].function for n in (0, len(self.fields) // 2))
        return jit.bound_form((self._p.alpha * ufl.grad(u) ** 2 + ufl.grad(z) ** 2) * self._p.dx)

    def norm(self) -> float:
        """The paper's X-norm of the first field and its adjoint."""
        return float(np.sqrt(max(self._mesh.all_ranks.sum(fem.assemble_scalar(self._norm)), 0)))

    def _expression(self, name: str) -> ufl.core.expr.Expr:
        given = getattr(self.scheme, name)
        with self._blaming(name):
            given = ufl.as_vector(list(given)) if isinstance(given, tuple | list) else given
        if not isinstance(given, ufl.core.expr.Expr | Real) or extract_type(
            expression := ufl.as_ufl(given), ufl.Argument
        ):
            raise self.scheme.mistake(
                name, "must be an expression, with no measure or test function."
            )
        if len(expression.ufl_shape) > 1:
            raise self.scheme.mistake(name, "must be a scalar or a vector.")
        return expression

    def at_points(self, name: str, points: np.ndarray) -> np.ndarray:
        """The scheme's expression of this name (owned cell, reference point, component)."""
        expression = self._expression(name)
        cells = np.arange(self._mesh.n_owned, dtype=np.int32)
        # A constant has to be given a mesh. With x in it, the expression is also never dropped.
        anchored = ufl.as_vector(
            [*(expression if expression.ufl_shape else [expression]), self._p.x[0]]
        )
        build = partial(fem.Expression, anchored, points, MPI.COMM_SELF)
        with self._blaming(name):
            compiled = jit.cached(anchored**2 * self._p.dx, build, f"at {points.tolist()}")
        values = compiled.eval(self._mesh.dolfinx, cells)
        return np.asarray(values.reshape(len(cells), len(points), len(anchored))[:, :, :-1])

    def check_boundary_value(self) -> None:
        """Raise `Mistake` unless it suits the first field."""
        value = self._expression("boundary_value")
        if value.ufl_shape != (shape := self.fields[0].function.ufl_shape):
            problem = f"has the shape {value.ufl_shape}, and the first field has {shape}."
            raise self.scheme.mistake("boundary_value", problem)
        if self._has_unknowns(value):
            raise self.scheme.mistake("boundary_value", "must not depend on the unknowns.")
