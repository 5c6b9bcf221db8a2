"""A case: the settings of one run."""

from collections.abc import Callable, Mapping
import os
from pathlib import Path
from typing import Any, Self

from pydantic import model_serializer, model_validator

from adareg.settings import own_code
from adareg.settings.adapt import Adapt
from adareg.settings.case_keys import CaseKeys, Noise
from adareg.settings.compatibility import check_and_complete
from adareg.settings.document import Document, Key, key_of, read_yaml
from adareg.settings.domain import CELL_TYPES
from adareg.settings.expression import parse
from adareg.settings.fields import FieldSettings, formulas
from adareg.settings.validation import problem, validate, validate_within
from pipeline_src.errors import InputError
from pipeline_src.geometry.cells import DIMENSIONS
from pipeline_src.run.size import Size

RAISE_OR_COARSEN = "Raise it, or start coarser."
NO_LOCAL_REFINEMENT = (
    "quadrilaterals and hexahedra cannot be refined locally. Set adapt.refine to `uniform` or "
    "`none`, or use triangles or tetrahedra."
)
# By dimension, then degree: what a laptop reaches in seconds. config/README.md has the accuracy.
DEFAULT_RTOL_H = {1: (0.01, 0.001, 0.0001), 2: (0.2, 0.05, 0.05), 3: (1.0, 0.5, 0.5)}
DEFAULT_RTOL_ALPHA = 0.01
DEFAULT_RTOL_COST = {1: 1e-3, 2: 1e-3, 3: 1e-2}
"""The default by dimension. In 3D, a tenth of the error takes thirty times the unknowns."""
DEFAULT_RTOL_CONTROL = {1: 0.1, 2: 0.1, 3: 0.2}
"""The default by dimension. It only has to keep a run from ending on a badly wrong control."""
VELOCITY = ("equation", "velocity", 0)
PYTHON_IN_PETSC = "solver.petsc_options"
"""The key under which PETSc may be told to import a module, as by `pc_python_type`."""


type CaseSource = Mapping[str, Any] | str | os.PathLike[str] | Document


class Case(CaseKeys):
    """One run: minimise ½‖u − d‖² + ½α‖f‖² subject to −Δu = f, or a more general problem."""

    @model_serializer(mode="wrap")
    def _as_written(self, in_full: Any) -> Any:
        data = in_full(self)
        if self.scheme and "refine" not in self.adapt.model_fields_set:
            data.get("adapt", {}).pop("refine", None)  # its default depends on the scheme
        return data | ({"alpha": {"noise": self.noise}} if self.noise else {})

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

    def _complete(self) -> Self:
        check_and_complete(self)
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
