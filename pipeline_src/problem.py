"""A problem on one mesh, as the loop sees it. `paper.problem` has the paper's."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
import json
from typing import Any, NamedTuple, Self

from mpi4py import MPI
from dolfinx import fem
import numpy as np
from petsc4py import PETSc

from pipeline_src.errors import InputError, Stopped
from pipeline_src.exact import ExactGradients
from pipeline_src.fem import (
    CellData,
    DistributedMesh,
    Refinement,
    Space,
    lagrange,
    refine,
    sampling_name,
)
from pipeline_src.fem.survey import survey
from pipeline_src.geometry.cells import Mesh
from pipeline_src.linear.ancestry import ancestry_after
from pipeline_src.linear.krylov import Report
from pipeline_src.linear.solver import SolverHistory, may_use_levels
from pipeline_src.parallel.root import scatter_array
from pipeline_src.parameters import Parameters
from pipeline_src.step import Step
from pipeline_src.storage.layout import FurtherVariables
from pipeline_src.storage.traits import Traits
from pipeline_src.target import FunctionTarget, Target

type Row = Mapping[str, Any]
"""The numbers that a run file stores for one iteration, by name."""
type History = Sequence[Row]

DEFINE_THE_MATRIX = ("matrix", "solve", "system", "V", "fixed_facets", "tuned", "n_fields")
"""A subclass that overrides one of these does not inherit the `matrix_name` of its base."""


@dataclass(frozen=True)
class Solution:
    """The state u_h and the adjoint z_h, with the linear solver's report."""

    u: fem.Function
    z: fem.Function
    report: Report = field(default_factory=lambda: Report("", 0, 0))

    def as_guess(self, u: fem.Function, z: fem.Function) -> Self:
        """A start for the next solve, from this solution's u and z on the next mesh."""
        return replace(self, u=u, z=z)


@dataclass(frozen=True)
class Indicator:
    """An estimator, by cell and in total, beside its tolerance."""

    by_cell: np.ndarray
    total: float
    tolerance: float
    is_too_large: bool


class Start(NamedTuple):
    """What an iteration starts from."""

    problem: "Problem"
    alpha_h: np.ndarray
    guess: Solution | None
    """Where an iterative solver begins, if not at 0."""


type Detour = Callable[[Start], Start]
"""A change to the start of the next iteration. It may raise `Stopped` to end the run."""


@dataclass(frozen=True)
class Estimate:
    """The two estimators of an iteration."""

    eta_h: Indicator
    eta_alpha: Indicator
    details: dict[str, float]
    """Any further numbers to store in the history, by name."""
    detour: Detour | None = field(default=None, kw_only=True)
    """What to do beyond Algorithm 1, such as changing α. The run does not end while it has one."""


@dataclass(frozen=True)
class EvaluatedControl:
    """A control as a run stores it, with what it achieves through the state equation."""

    f: fem.Function
    state: fem.Function
    misfit: float
    """‖u − d‖"""
    norm: float
    """‖f‖"""
    control_cost: float
    """The part of J that is not the misfit."""

    @property
    def cost(self) -> float:
        """J = ½‖u − d‖² + the control's cost"""
        return self.misfit**2 / 2 + self.control_cost


@dataclass(frozen=True)
class Answer:
    """What a run ends with."""

    control: EvaluatedControl
    projected: EvaluatedControl
    """The paper's own control, or the same again where there is none."""
    cost_error: float = np.nan
    control_error: float = np.nan
    """The control's relative error in L². The paper estimates neither this nor that of J."""
    remark: str = ""
    """What a reader should know, if the run has converged."""
    warning: str = ""
    """Why not to trust it, even if the run has converged."""
    advice: str = ""
    """What it did reach and what would help, if it has stopped at a limit."""
    extras: dict[str, Any] = field(default_factory=dict)
    """The values of `Problem.further_variables`. Arrays by cell are this rank's."""


def finite(value: float, name: str) -> float:
    """The value, if it is finite. Otherwise the run stops, and gives the name as the cause."""
    if not np.isfinite(value):
        raise Stopped("non_finite", f"{name} is not finite. Check the data and its scale.")
    return value


class Problem[S: Solution, E: Estimate](ABC):
    """An optimal control problem on one mesh. Its matrices are made when they are first needed."""

    formulation = "own"
    """Its name in a run file. Readers go by its `traits`, and not by this."""
    success = "both tolerances were met."
    """The reason that a converged run gives."""
    further_variables = FurtherVariables()
    """Long names for the numbers in `Estimate.details`, and any further results to store."""
    n_fields = 2
    """The unknowns at a node: u and z."""
    is_judged_by_cost = False
    """True if η_h² and η_α² estimate errors of J, and not those of the solution."""
    has_projected_control = False
    """True if its answer has the paper's projected control beside the optimal one."""
    has_own_forms = False
    """True if a user wrote its forms. Then J has no known parts, and the matrix no known band."""
    control_term = Traits.control_term
    """The control's cost as a formula, for summaries."""
    matrix_name = ""
    """The name by which `adareg spectrum` knows how to rebuild its matrix, if it does."""
    is_nonlinear = False
    """True if a solve always needs the last solution to start from."""
    is_symmetrisable = False
    """True if negating the rows of u makes its matrix symmetric."""

    def __init__(
        self, parameters: Parameters, target: Target, mesh: DistributedMesh, cell_data: CellData
    ) -> None:
        self.parameters = parameters
        self.target = target
        self.mesh = mesh
        self.cell_data = cell_data
        self.all_ranks = mesh.all_ranks
        self.solver_history = SolverHistory()
        self.memory: dict[str, np.ndarray] = {}
        """What `Step.memory` holds."""

    @classmethod
    def starting_from(cls, start: Mesh, target: FunctionTarget, parameters: Parameters) -> Self:
        """The problem on a starting mesh, which rank 0 scatters over all ranks."""
        if not (parameters.tol_alpha or parameters.rtol_alpha or parameters.strategy == "fixed"):
            raise InputError("tol_alpha: is needed to lower α_h. Give it, or rtol_alpha.")
        if not (parameters.tol_h or parameters.rtol_h or parameters.refine == "none"):
            raise InputError("tol_h: is needed to refine. Give it, or rtol_h.")
        comm = MPI.COMM_WORLD
        x, vertices = scatter_array(comm, start.x), scatter_array(comm, start.cells)
        mesh = DistributedMesh.of(Mesh(start.cell_type, x, vertices), comm)
        sampling = survey(target.function, mesh, parameters.degree, target.width)
        return cls(parameters, target, mesh, CellData({sampling_name("target"): sampling}))

    @classmethod
    def traits(cls) -> Traits:
        """What a run file has to say about this kind of problem, so that it can be read rightly."""
        named = next(base for base in cls.__mro__ if "matrix_name" in vars(base))
        has_that_matrix = all(
            getattr(cls, name, None) is getattr(named, name, None) for name in DEFINE_THE_MATRIX
        )
        return Traits(
            n_fields=cls.n_fields,
            is_judged_by_cost=cls.is_judged_by_cost,
            has_projected_control=cls.has_projected_control,
            has_own_forms=cls.has_own_forms,
            control_term=cls.control_term,
            matrix=cls.matrix_name if has_that_matrix else "",
        )

    def as_case(self) -> str:
        """Its settings as the JSON of a case, for the run file."""
        case = {"domain": {"python": "mesh"}, "target": dict(self.target.settings)}
        return json.dumps(case | self.parameters.as_case(), sort_keys=True)

    def like(self, mesh: DistributedMesh, cell_data: CellData) -> Self:
        """The same problem on another mesh."""
        return type(self)(self.parameters, self.target, mesh, cell_data)

    @property
    def fixed_facets(self) -> np.ndarray:
        """The numbers of the facets on which u is given."""
        return self.mesh.boundary.numbers

    @cached_property
    def V(self) -> Space:
        """The space V_h of both u_h and z_h."""
        return Space(self.mesh, self.parameters.degree, self.fixed_facets)

    @cached_property
    def n_unknowns(self) -> int:
        """Those of all fields, on all ranks."""
        return self.n_fields * self.V.size

    @cached_property
    def V1(self) -> Space:
        """The space of degree 1, for multigrid."""
        return self.V if self.parameters.degree == 1 else Space(self.mesh, 1, self.fixed_facets)

    @cached_property
    def exact(self) -> ExactGradients | None:
        """The gradients of the true solution, where that is known."""
        known = self.target.exact
        return ExactGradients(known, self.V) if known else None

    def target_function(self) -> fem.Function:
        """Πd, the target's projection onto the polynomials on each cell."""
        nodal, _ = self.target.projected(self.V, self.cell_data)
        element = lagrange(self.mesh.cell_type, self.parameters.degree, broken=True)
        return self.mesh.function(element, nodal[:, :, None])

    def step(
        self, number: int, alpha_h: np.ndarray, solution: S, estimate: E, history: History = ()
    ) -> Step:
        """An iteration as an update or a marking gets it."""
        parameters = self.parameters
        return Step(
            number=number,
            alpha=parameters.alpha,
            rho=parameters.rho,
            theta=parameters.theta,
            tol_alpha=estimate.eta_alpha.tolerance,
            lowering=bool(estimate.eta_alpha.is_too_large),
            options=parameters.options,
            alpha_h=alpha_h,
            eta_h=estimate.eta_h.by_cell,
            eta_alpha=estimate.eta_alpha.by_cell,
            u=solution.u,
            z=solution.z,
            all_ranks=self.all_ranks,
            _mesh=self.mesh,
            _target=self.target_function,
            history=history,
            memory=self.memory,
        )

    def refined(self, marked: np.ndarray) -> tuple[Self, Refinement]:
        """The problem on the mesh with the marked cells refined, and how the two meshes relate."""
        self.release()
        refinement = refine(self.mesh, marked, self.metric())
        mesh = refinement.fine
        cell_data = self.cell_data.passed_to(mesh, refinement.inherit, lambda: self.mesh.corners)
        fine = self.like(mesh, cell_data)
        fine.memory = {name: refinement.inherit(v) for name, v in sorted(self.memory.items())}
        fine.solver_history.failed = self.solver_history.failed
        if self.V1.size and may_use_levels(self.parameters.solver, self.mesh.dim):
            before = self.solver_history.ancestry
            fine.solver_history.ancestry = ancestry_after(refinement, self.V1, fine.V1, before)
        return fine, refinement

    def guess_from(self, coarse: Start, refinement: Refinement) -> Solution | None:
        """The guess of the coarse mesh on this one, unless the solver has no use for it."""
        last = coarse.guess
        if last is None or not (self.solver_history.ancestry or self.is_nonlinear):
            return None
        return last.as_guess(*refinement.prolonged(coarse.problem.V, self.V, last.u, last.z))

    def metric(self) -> np.ndarray | None:
        """By cell, the metric that refinement measures edges in, if it is not Euclid's."""
        return None

    def tuned(self, history: History) -> Self:
        """The problem as it is after these iterations, for a run that starts or resumes there.

        Only one whose detours change its parameters differs from itself.
        """
        return self

    def further_fields(self, solution: S, alpha_h: np.ndarray) -> dict[str, np.ndarray]:
        """The arrays by cell that `further_variables` lists for each iteration."""
        return {}

    def further_node_fields(self, solution: S) -> dict[str, np.ndarray]:
        """The arrays (owned node, component) of the further fields that it solves for."""
        return {}

    def stored_solution(self, load: Callable[[str], np.ndarray]) -> Solution:
        """A solution from a file. `load` gives the field of a name at the owned nodes."""
        return Solution(self.V.function(load("u")), self.V.function(load("z")))

    def memory_to_resume(self) -> Mapping[str, np.ndarray]:
        """The memory as it was before the last estimate, which a resumed run makes again."""
        return self.memory

    def remark(self, row: Row) -> str:
        """The end of an iteration's line in the log."""
        return f"  error {row['error']:.4e}" if "error" in row else ""

    @abstractmethod
    def release(self) -> None:
        """Free the memory of the matrices."""

    @abstractmethod
    def largest_alpha_h(self) -> float:
        """The value that α_h starts from, unless the parameters give one."""

    @abstractmethod
    def matrix(self, alpha_h: np.ndarray, solution: Solution) -> PETSc.Mat:
        """The matrix of the linear system at this solution, for its eigenvalues."""

    @abstractmethod
    def solve(self, alpha_h: np.ndarray, guess: Solution | None = None) -> S:
        """The solution of the optimality system with this α_h."""

    @abstractmethod
    def estimate(self, solution: S, alpha_h: np.ndarray, history: History) -> E:
        """η_h and η_α of a solution. `history` has the earlier iterations."""

    @abstractmethod
    def answer(self, solution: S, alpha_h: np.ndarray, estimate: E, history: History) -> Answer:
        """The controls and their costs, from the last iteration. `history` ends with that."""
