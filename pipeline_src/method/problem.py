"""A problem on one mesh, as the loop sees it. Each formulation has its own kind."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from pipeline_src.errors import Stopped
from pipeline_src.fem.cell_data import CellData
from pipeline_src.fem.partition import Partition
from pipeline_src.fem.refinement import Refinement, refine
from pipeline_src.fem.space import Space
from pipeline_src.inputs.fields import Fields
from pipeline_src.linear.ancestry import ancestry_after
from pipeline_src.linear.krylov import Report
from pipeline_src.linear.solver import Experience, may_use_levels
from pipeline_src.method.exact import ExactGradients
from pipeline_src.settings.case import Case
from pipeline_src.storage.layout import FREE

type History = Sequence[Mapping[str, Any]]
"""What the run file stores of each earlier iteration. A resumed run has it too."""


@dataclass(frozen=True)
class Solution:
    u: fem.Function
    z: fem.Function
    report: Report
    is_carried: bool = False
    """Whether it is only a start, as from a coarser mesh."""
    cost: float = np.nan
    """J of the control F(z) with any penalty, if α_h is in the cost."""
    defect: float = 0.0
    """What Newton's method leaves of the duality gap."""
    settings: np.ndarray | None = None
    """Those of the actuators, if there are any."""


@dataclass(frozen=True)
class Indicator:
    by_cell: np.ndarray
    total: float
    tolerance: float
    is_too_large: bool


@dataclass(frozen=True)
class Estimate:
    eta_h: Indicator
    eta_alpha: Indicator
    details: dict[str, float]
    """For the history."""
    needs_tuning: bool = field(default=False, kw_only=True)
    """Whether a parameter of the problem has yet to change. See `Problem.tuned`."""
    dead_end: Stopped | None = field(default=None, kw_only=True)
    """Why no further iteration could help, if that is so."""


@dataclass(frozen=True)
class Delivered:
    """A control as a run stores it, with what it achieves through the state equation."""

    f: fem.Function
    state: fem.Function
    misfit: float
    """(∫ w (u − d)²)^½"""
    norm: float
    """‖f‖"""
    control_cost: float
    """The part of J that is not the misfit."""
    penalty: float = 0.0
    """On what its state has beyond the limits. That is no part of J."""

    @property
    def cost(self) -> float:
        """J"""
        return self.misfit**2 / 2 + self.control_cost

    @property
    def with_penalty(self) -> float:
        return self.cost + self.penalty


@dataclass(frozen=True)
class Answer:
    """What a run ends with."""

    control: Delivered
    projected: Delivered
    """The paper's own control, or the same again where there is none."""
    cost_error: float
    control_error: float
    """Relative, in L²."""
    remark: str = ""
    """What a reader should know, if the run has converged."""
    advice: str = ""
    """What it did reach and what would help, if it has stopped at a limit."""
    extras: dict[str, Any] = field(default_factory=dict)
    """What only some runs store, by its name in the file. Arrays by cell are this rank's."""


def finite(value: float, name: str) -> float:
    if not np.isfinite(value):
        raise Stopped("non_finite", f"{name} is not finite. Check the data and its scale.")
    return value


class Problem[E: Estimate](ABC):
    """Its data and matrices are made when they are first needed."""

    n_fields = 2
    """The unknowns at a node: u and z."""
    is_nonlinear = False
    """Whether a solve always needs the last solution to start from."""
    has_comparable_estimators = True
    """Whether η_h,T and η_α,T are in one norm, so that `adapt.exclude` can compare them."""
    matrix_needs_data = False
    """Whether its matrix depends on any field."""

    def __init__(self, case: Case, fields: Fields, cells: Partition, cell_data: CellData) -> None:
        self.case = case
        self.fields = fields
        self.cells = cells
        self.cell_data = cell_data
        self.all_ranks = cells.all_ranks
        self.experience = Experience()

    @property
    def fixed_facets(self) -> np.ndarray:
        """The numbers of those on which u is given."""
        return self.cells.boundary.numbers

    @cached_property
    def V(self) -> Space:
        return Space(self.cells, self.case.degree, self.fixed_facets)

    @cached_property
    def V1(self) -> Space:
        """The space of degree 1."""
        return self.V if self.case.degree == 1 else Space(self.cells, 1, self.fixed_facets)

    @cached_property
    def exact(self) -> ExactGradients | None:
        """Of the true solution, where that is known."""
        known = self.fields.target.exact
        return ExactGradients(known, self.V) if known else None

    def refined(self, marked: np.ndarray) -> tuple[Self, Refinement]:
        self.release()
        refinement = refine(self.cells, marked)
        cell_data = self.cell_data.passed_to(
            refinement.fine, refinement.inherit, lambda: self.cells.corners
        )
        fine = type(self)(self.case, self.fields, refinement.fine, cell_data)
        fine.experience.failed = self.experience.failed
        if self.V1.size and may_use_levels(self.case.solver, self.cells.dim):
            before = self.experience.ancestry
            fine.experience.ancestry = ancestry_after(refinement, self.V1, fine.V1, before)
        return fine, refinement

    def tuned(self, history: History, alpha_h: np.ndarray) -> tuple[Self, np.ndarray]:
        """The problem and α_h for the next iteration, if a run has parameters to find."""
        return self, alpha_h

    def active_sets(self, solution: Solution, alpha_h: np.ndarray) -> np.ndarray:
        """For each cell, whether its control is free, at a bound, or held at 0."""
        return np.full(self.cells.n_owned, FREE, dtype=np.int8)

    @abstractmethod
    def release(self) -> None:
        """Free the matrices, to make room."""

    @abstractmethod
    def largest_alpha_h(self) -> float:
        """Where α_h starts, unless the case says."""

    @abstractmethod
    def matrix(self, alpha_h: np.ndarray, solution: Solution) -> PETSc.Mat:
        """That of its linear system at this solution, for the eigenvalues."""

    @abstractmethod
    def solve(self, alpha_h: np.ndarray, guess: Solution | None = None) -> Solution: ...

    @abstractmethod
    def estimate(self, solution: Solution, alpha_h: np.ndarray, history: History) -> E: ...

    @abstractmethod
    def answer(
        self,
        solution: Solution,
        alpha_h: np.ndarray,
        estimate: E,
        history: History,
    ) -> Answer:
        """Of the last iteration, which `history` ends with."""
