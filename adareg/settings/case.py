"""A case: the settings of one run."""

from collections.abc import Callable, Mapping
import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, model_serializer, model_validator

from adareg.settings import fields, own_code, types
from adareg.settings.adapt import PAPER_STRATEGIES, Adapt, function_choice
from adareg.settings.document import Document, Key, key_of, read_yaml
from adareg.settings.domain import CELL_TYPES, Domain
from adareg.settings.expression import parse
from adareg.settings.fields import Control, Equation, FieldSettings, Sensors, State, formulas
from adareg.settings.types import ANY_CASE, LISTED, WHOLE_NUMBER, Positive
from adareg.settings.validation import Model, only_with, problem, validate, validate_within
from pipeline_src.errors import InputError
from pipeline_src.geometry.cells import DIMENSIONS
from pipeline_src.parameters import Parameters, SolverMethod, SolverOptions
from pipeline_src.run.size import Size

RAISE_OR_COARSEN = "Raise it, or start coarser."
NO_LOCAL_REFINEMENT = (
    "quadrilaterals and hexahedra cannot be refined locally. Set adapt.refine to `uniform` or "
    "`none`, or use triangles or tetrahedra."
)
NO_SPECTRUM = "with `actuators` there is no coupled matrix, and so no spectrum."
# By dimension, then degree: what a laptop reaches in seconds. config/README.md has the accuracy.
DEFAULT_RTOL_H = {1: (0.01, 0.001, 0.0001), 2: (0.2, 0.05, 0.05), 3: (1.0, 0.5, 0.5)}
DEFAULT_RTOL_ALPHA = 0.01
DEFAULT_RTOL_COST = {1: 1e-3, 2: 1e-3, 3: 1e-2}
"""The default by dimension. In 3D, a tenth of the error takes thirty times the unknowns."""
DEFAULT_RTOL_CONTROL = {1: 0.1, 2: 0.1, 3: 0.2}
"""The default by dimension. It only has to keep a run from ending on a badly wrong control."""
LEAST_ALPHA, MOST_ALPHA = 1e-30, 1e30
"""Squares of α and of its inverse do not overflow in double precision."""
VELOCITY = ("equation", "velocity", 0)
PYTHON_IN_PETSC = "solver.petsc_options"
"""The key under which PETSc may be told to import a module, as by `pc_python_type`."""
GENERAL_KEYS = ("equation", "boundary", "observe", "control", "sensors", "state")
IN_A_SCHEME = {
    "equation": "Write the equation in its residual.",
    "observe": "Write the weight in its residual and its cost.",
    "control": "Write the control in its residual, and any bounds with max_value and min_value.",
    "sensors": "Write a misfit over small regions in its residual and its cost.",
    "state": "Write a penalty in its residual.",
    "alpha.noise": "Give α as a number.",
    "regularisation": "Write the control's cost in its residual and its cost.",
}
"""What a scheme does in the place of each key that it does not take."""


type CaseSource = Mapping[str, Any] | str | os.PathLike[str] | Document


def _option_value(value: Any) -> str:
    if isinstance(value, Mapping | list):
        raise ValueError("must be a single value.")
    return "" if value is None else str(value)


OptionName = Annotated[str, Field(pattern=r"^-?[A-Za-z]\w*$")]
OptionValue = Annotated[str, BeforeValidator(_option_value)]


class Solver(Model):
    """The linear solver."""

    method: Annotated[SolverMethod, ANY_CASE] = SolverOptions.method
    """`auto` is direct in 1D, on small meshes and for waves, and multigrid otherwise."""
    fallback: bool = SolverOptions.fallback
    """True if a solve that fails its residual check is repeated with MUMPS LU."""
    petsc_options: dict[OptionName, OptionValue] = Field(default_factory=dict)
    """Options for the KSP of the optimality system, such as {ksp_type: bcgs}."""


class Noise(Model):
    """α is found in the run, such that the state misses the data by its noise."""

    noise: Positive
    """σ, the weighted root mean square of u − y over the sensors, or else over the target."""


class Case(Model):
    """One run: minimise ½‖u − d‖² + ½α‖f‖² subject to −Δu = f, or a more general problem."""

    domain: Domain
    target: fields.AnyTarget | None = None
    """The desired state d. It may be left out if there are sensors."""
    alpha: Annotated[
        float,
        Field(ge=LEAST_ALPHA, le=MOST_ALPHA),
        BeforeValidator(types.as_number, json_schema_input_type=Positive | Noise),
    ]
    """The regularisation parameter α, or the noise to find it from."""
    degree: Annotated[int, Field(ge=1, le=3), WHOLE_NUMBER] = Parameters.degree
    """The degree of the Lagrange elements."""
    exact: fields.Exact | None = None
    """The true solution, from which the error and the effectivity follow."""
    regularisation: Annotated[Literal["l2", "energy"], ANY_CASE] | None = None
    """The norm of f in the cost: L² by default, or that of H⁻¹, which is ‖∇u‖."""
    equation: Equation | None = None
    boundary: Annotated[list[fields.Condition], LISTED] | None = None
    """The first match wins, and other facets keep u = 0."""
    observe: fields.AnyField | None = None
    """The weight w in ½∫ w (u − d)²; 1 by default."""
    control: Control | None = None
    sensors: Sensors | None = None
    state: State | None = None
    scheme: Annotated[str, function_choice()] | None = None
    """Your own optimality system and estimators in UFL, as FILE.py:NAME."""
    record: Annotated[str, function_choice()] | None = None
    """Your function of a step that gives further numbers for the history, as FILE.py:NAME."""
    adapt: Adapt = Field(default_factory=Adapt)
    solver: Solver = Field(default_factory=Solver)
    _noise: float | None = PrivateAttr(None)

    @property
    def noise(self) -> float | None:
        """σ, if α is to be found from it. `alpha` is then what is being tried, and at first 1."""
        return self._noise

    @property
    def actuators(self) -> dict[str, fields.Actuator]:
        """Its actuators by name, if it has any."""
        return (self.control and self.control.actuators) or {}

    @model_serializer(mode="wrap")
    def _as_written(self, in_full: Any) -> Any:
        data = in_full(self)
        if self.scheme and "refine" not in self.adapt.model_fields_set:
            data.get("adapt", {}).pop("refine", None)  # its default depends on the scheme
        return data | ({"alpha": {"noise": self.noise}} if self.noise else {})

    @property
    def general_keys(self) -> list[str]:
        """The keys that make it a general problem. A scheme has a use of its own for `boundary`."""
        given = [key for key in GENERAL_KEYS if getattr(self, key) is not None]
        given = [key for key in given if not (self.scheme and key == "boundary")]
        return [*given, "alpha.noise"] if self.noise else given

    @property
    def has_energy_norm(self) -> bool:
        """True if the control's cost is ½α‖∇u‖², so that u is the only unknown."""
        return self.regularisation == "energy"

    @property
    def is_judged_by_cost(self) -> bool:
        """True if α_h is in the cost, and the run stops on the error of J."""
        asks_for_it = bool(self._keys_of_cost) or self.adapt.strategy == "balanced"
        return asks_for_it and not self.has_energy_norm

    @property
    def _keys_of_cost(self) -> list[str]:
        tolerances = [key for key in ("rtol_cost", "rtol_control") if getattr(self.adapt, key)]
        return self.general_keys + tolerances

    def _check_energy(self) -> None:
        beyond = [key for key in self._keys_of_cost if key != "rtol_cost"]
        if self.adapt.strategy == "balanced":
            beyond.append("strategy: balanced")
        if beyond:
            raise problem(
                "regularisation",
                f"`energy` keeps to the paper's problem, and takes no `{beyond[0]}`. "
                "Remove one of the two.",
            )

    def _check_scheme(self) -> None:
        """Its forms take the place of all that describes a problem."""
        if keys := [*self.general_keys, *(["regularisation"] if self.regularisation else [])]:
            raise problem(keys[0], f"does not apply to a `scheme`. {IN_A_SCHEME[keys[0]]}")
        if self.exact:
            raise problem("exact", "does not apply to a `scheme`. Give the scheme an `error`.")
        if self.adapt.strategy == "balanced" or self._keys_of_cost or self.adapt.lowering:
            key = next(iter(self._keys_of_cost), "lowering" if self.adapt.lowering else "strategy")
            raise problem(
                f"adapt.{key}",
                "needs the error of J, which a `scheme` does not state. "
                "Use one of the paper's strategies, with tol_h and tol_alpha.",
            )
        for number, condition in enumerate(self.boundary or []):
            for key in ("flux", "transfer"):
                given = getattr(condition, key)
                if given and (key == "transfer" or given.expression not in ("0", "0.0")):
                    raise problem(
                        f"boundary.{number}.{key}",
                        "does not apply to a `scheme`. Write `flux: 0` to leave the wall to its "
                        "forms, and put the term there with p.ds.",
                    )

    def _check_strategy(self) -> None:
        adapt = self.adapt
        if self.scheme:  # the default depends on its estimators
            self._check_scheme()
            adapt.strategy = adapt.strategy or ("fixed" if adapt.levels else None)
            return
        if self.has_energy_norm:
            self._check_energy()
        by_cost = self.is_judged_by_cost
        default = "fixed" if adapt.levels else "balanced" if by_cost else "equidistribute"
        adapt.strategy = adapt.strategy or default
        if self.exact and (by_cost or self.has_energy_norm):
            other = "a run that is judged by J" if by_cost else "`energy`"
            raise problem("exact", f"is for the paper's problem, and not for {other}. Remove it.")
        if adapt.levels and (self.noise or self.state):
            raise problem(
                "adapt.levels",
                "With `state` or `noise`, the run has to choose its mesh. Remove it.",
            )
        if adapt.lowering and adapt.strategy != "balanced":
            raise problem("adapt.lowering", "applies only to `strategy: balanced`. Remove it.")
        if not by_cost:
            adapt.alpha0 = adapt.alpha0 or max(1.0, self.alpha)
            return
        if adapt.strategy in PAPER_STRATEGIES:
            raise problem(
                "adapt.strategy",
                f"`{adapt.strategy}` keeps to the paper's problem and tolerances, and takes no "
                f"`{self._keys_of_cost[0]}`. Use `balanced` or `fixed`.",
            )
        if in_norm := adapt.model_fields_set & {"tol_h", "rtol_h", "tol_alpha", "rtol_alpha"}:
            raise problem(
                f"adapt.{min(in_norm)}",
                "is in the paper's norm, but this run is judged by J. Use rtol_cost.",
            )

    @model_validator(mode="wrap")
    @classmethod
    def _with_noise(cls, data: Any, validated: Any) -> Self:
        """So that `alpha` is a number, wherever it is used."""
        noise = None
        if isinstance(data, Mapping) and isinstance(data.get("alpha"), Mapping):
            noise = validate_within(Noise, data["alpha"], "alpha").noise
            data = {**data, "alpha": 1.0}
        case: Self = validated(data)
        case._noise = noise or case._noise
        return case._complete()

    def _check_data(self) -> None:
        if self.target is None and self.sensors is None:
            raise problem("target", "is required. Add it, or `sensors`.")
        only_with(self, self.target is not None, "a case with a `target`", "observe")
        if self.noise or self.actuators:
            for key in ("alpha0", "lowering"):
                if getattr(self.adapt, key):
                    raise problem(
                        f"adapt.{key}",
                        "has no use, as with actuators, or with α from the noise, "
                        "α_h is α throughout. Remove it.",
                    )
        if self.noise:
            for place, field in formulas(self):
                is_gaussian = getattr(field, "kind", None) == "gaussian"
                if is_gaussian or (field.expression and parse(field.expression).has_alpha):
                    what = "`gaussian`" if is_gaussian else "the formula"
                    name = ".".join(map(str, place))
                    raise problem(name, f"{what} depends on α, so α cannot come from the noise.")

    def _complete(self) -> Self:
        if not self.scheme:
            self._check_data()
        self._check_strategy()
        if self.state and "marking" not in self.adapt.model_fields_set:
            # The penalty's indicators have spikes, beside which `maximum` marks few cells.
            self.adapt.marking = "doerfler"
        if (self.adapt.alpha0 or self.alpha) < self.alpha:
            raise problem("adapt.alpha0", f"must be at least alpha ({self.alpha:g}). Raise it.")
        domain = self.domain
        start = domain.cell_type and (domain.cell_type, domain.vertices, domain.total_cells)
        if start and (conflict := self.conflict_with(*start)):
            raise problem(*conflict)
        return self

    @property
    def ignored_keys(self) -> list[str]:
        """The keys of `adapt` that are not at their defaults, though `balanced` ignores them."""
        unused = ("rho", "exclude") if self.adapt.strategy == "balanced" else ()
        return [key for key in unused if getattr(self.adapt, key) != getattr(Adapt(), key)]

    def size(self, cell_type: str, cells: int) -> Size:
        """The size of its system on such a mesh. Energy regularisation solves for u_h alone."""
        return Size(cell_type, self.degree, cells, 1 if self.has_energy_norm else 2)

    def conflict_with(self, cell_type: str, vertices: int, cells: int) -> tuple[str, str] | None:
        """The key that does not suit such a starting mesh, and why."""
        dimension = DIMENSIONS[cell_type]
        if self.adapt.refine == "adaptive" and cell_type != CELL_TYPES[dimension][0]:
            return "adapt.refine", NO_LOCAL_REFINEMENT
        if vertices > self.adapt.max_vertices:
            return (
                "adapt.max_vertices",
                f"is {self.adapt.max_vertices:,}, "
                f"but the starting mesh already has {vertices:,} vertices. {RAISE_OR_COARSEN}",
            )
        if (unknowns := self.size(cell_type, cells).unknowns) > self.adapt.max_unknowns:
            return (
                "adapt.max_unknowns",
                f"is {self.adapt.max_unknowns:,}, but at degree {self.degree} the starting mesh "
                f"already has about {unknowns:,} unknowns. {RAISE_OR_COARSEN}",
            )
        b = self.equation.velocity if self.equation else None
        if b is not None and len(b) != dimension and len(self.components(VELOCITY, dimension)) == 1:
            text = f"must have {dimension} component(s), as the domain does, or be a vector's file."
            return "equation.velocity", text
        kappa = self.equation.diffusion if self.equation else None
        if isinstance(kappa, list) and [len(row) for row in kappa] != [dimension] * dimension:
            return "equation.diffusion", f"as a tensor, must have {dimension} rows of {dimension}."
        points = self.sensors.points if self.sensors else None
        for number, row in enumerate(points or []):
            if len(row) - dimension not in (1, 2):
                text = f"must have {dimension} coordinate(s), a reading, and perhaps a weight."
                return f"sensors.points.{number}", text
        for key, field in formulas(self):
            name = ".".join(map(str, key))
            if isinstance(field, FieldSettings) and field.centre and len(field.centre) != dimension:
                return f"{name}.centre", f"must have {dimension} coordinate(s), as the domain does."
            if field.expression and parse(field.expression).dimension > dimension:
                return f"{name}.expression", f"uses a coordinate that a {dimension}D domain lacks."
        for name, text in self.exact or ():
            if parse(text).dimension > dimension:
                return f"exact.{name}", f"uses a coordinate that a {dimension}D domain lacks."
        return None

    def components(self, key: Key, dimension: int) -> list[Key]:
        """The key itself, or one for each axis if it is the only file of a vector."""
        b = (self.equation and self.equation.velocity) or []
        is_vector = key == VELOCITY and len(b) == 1 and b[0].file
        return [(*key[:-1], axis) for axis in range(dimension)] if is_vector else [key]

    def completed_for(self, dimension: int) -> "Case":
        """A copy with the defaults that depend on the mesh filled in."""
        case = self.model_copy(deep=True)
        for _, field in formulas(case):
            if isinstance(field, FieldSettings) and field.kind == "disc" and not field.centre:
                field.centre = [0.5] * dimension
        if case.is_judged_by_cost:
            case.adapt.rtol_cost = case.adapt.rtol_cost or DEFAULT_RTOL_COST[dimension]
            return case
        if not (case.adapt.tol_h or case.adapt.rtol_h or case.adapt.rtol_cost or case.adapt.levels):
            case.adapt.rtol_h = DEFAULT_RTOL_H[dimension][case.degree - 1]
        if case.adapt.tol_alpha is None and case.adapt.rtol_alpha is None:
            case.adapt.rtol_alpha = DEFAULT_RTOL_ALPHA
        return case

    @property
    def own_functions(self) -> dict[str, str]:
        """The user's functions as FILE.py:NAME, by the dotted key that names each."""
        outer = {key: choice for key in own_code.OUTER_KEYS if (choice := getattr(self, key))}
        return outer | {f"adapt.{key}": choice for key, choice in self.adapt.own_functions.items()}

    @property
    def own_folders(self) -> dict[str, Path]:
        """The folder that each piece of the user's code starts from, by its dotted key."""
        files = {key: own_code.file_of(choice) for key, choice in self.own_functions.items()}
        folders = {key: file.parent for key, file in files.items() if file}
        if any(name.endswith("python_type") for name in self.solver.petsc_options):
            folders[PYTHON_IN_PETSC] = Path.cwd()
        return folders

    @property
    def data_files(self) -> list[str]:
        """All that it reads but the mesh."""
        files = [f.file for _, f in formulas(self) if isinstance(f, FieldSettings) and f.file]
        return files + ([self.sensors.file] if self.sensors and self.sensors.file else [])


def check_own_functions(
    case: Case, error: Callable[[Key, str], InputError], checked: set[str] | None = None
) -> None:
    """Refuse a function whose file is plainly unusable. Those in `checked` are passed over."""
    checked = set() if checked is None else checked
    for name, choice in case.own_functions.items():
        if choice not in checked:
            checked.add(choice)
            try:
                own_code.check(choice)
            except ValueError as problem:
                raise error(key_of(name), str(problem)) from None


def case_document(case: CaseSource) -> Document:
    """A case as a document, from its keys or from the path of its file."""
    if isinstance(case, Document):
        return case
    return Document(dict(case), "case") if isinstance(case, Mapping) else read_yaml(Path(case))


def validate_case(document: Document) -> Case:
    """The case in a document, or an `InputError` with the place of each fault."""
    return validate(Case, document.without_definitions(Case.model_fields).data, document.error)
