"""A case: the settings of one run. Every default is written here and nowhere else."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator
from pydantic.json_schema import SkipJsonSchema

from pipeline_src.method.marking import MARKINGS
from pipeline_src.method.regularisation import UPDATES
from pipeline_src.settings.document import Document, read_yaml
from pipeline_src.settings.expression import parse
from pipeline_src.settings.size import Size
from pipeline_src.settings.validation import (
    ANY_CASE,
    NUMBER,
    WHOLE_NUMBER,
    File,
    Model,
    Real,
    lower_case,
    problem,
    validate,
)

MAX_VERTICES = 20_000_000
"""Of a starting mesh, which one rank reads."""
DIMENSION = {"interval": 1, "square": 2, "lshape": 2, "cube": 3}
CELL_TYPES = {1: ["interval"], 2: ["triangle", "quadrilateral"], 3: ["tetrahedron", "hexahedron"]}
NO_LOCAL_REFINEMENT = (
    "quadrilaterals and hexahedra cannot be refined locally. Set adapt.refine to `uniform` or "
    "`none`, or use triangles or tetrahedra."
)
# By dimension, then degree: what a laptop reaches in seconds. config/README.md has the accuracy.
DEFAULT_RTOL_H = {1: (0.01, 0.001, 0.0001), 2: (0.2, 0.05, 0.05), 3: (1.0, 0.5, 0.5)}
DEFAULT_RTOL_ALPHA = 0.01

if TYPE_CHECKING:
    type Strategy = str
    type Marking = str
else:
    Strategy, Marking = Literal[tuple(UPDATES)], Literal[tuple(MARKINGS)]

Positive = Annotated[float, Field(gt=0), NUMBER]
Fraction = Annotated[float, Field(ge=0, le=1), NUMBER]
Text = Annotated[str, BeforeValidator(str)]


def _exactly_one(model: Model, *keys: str) -> None:
    if sum(getattr(model, key) is not None for key in (*keys, "python")) != 1:
        raise problem("", f"give exactly one of: {', '.join(keys)}.")


def _only_with(model: Model, allowed: bool, partner: str, *keys: str) -> None:
    for key in keys:
        if not allowed and getattr(model, key) is not None:
            raise problem(key, f"applies only to {partner}. Remove it.")


class Domain(Model):
    """The domain and its starting mesh."""

    shape: Annotated[Literal["interval", "square", "cube", "lshape"], ANY_CASE] | None = None
    """The unit interval, square or cube, or the unit square without its upper right quarter."""
    cells: Annotated[int, Field(ge=1), WHOLE_NUMBER] | None = None
    """Cells per side of a shape."""
    cell_type: (
        Annotated[
            Literal["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"], ANY_CASE
        ]
        | None
    ) = None
    """The cells of a shape; simplices by default."""
    file: File | None = None
    """A Gmsh, XDMF or VTU mesh."""
    python: SkipJsonSchema[str | None] = None  # records that a Python object stood here

    @model_validator(mode="after")
    def _complete(self) -> Self:
        _exactly_one(self, "shape", "file")
        _only_with(self, self.shape is not None, "a `shape`", "cells", "cell_type")
        if self.shape is None:
            return self
        if self.cells is None:
            raise problem("cells", "is required with a `shape`. Add the cells per side.")
        if self.shape == "lshape" and self.cells % 2:
            raise problem("cells", "must be even, so that the corner of the L is a vertex.")
        if self.vertices > MAX_VERTICES:
            raise problem("cells", f"gives more than the limit of {MAX_VERTICES:,} vertices.")
        choices = CELL_TYPES[DIMENSION[self.shape]]
        self.cell_type = self.cell_type or choices[0]  # type: ignore[assignment]
        if self.cell_type not in choices:
            raise problem("cell_type", f"must be {' or '.join(choices)} for `{self.shape}`.")
        return self

    @property
    def vertices(self) -> int:
        """Of a shape; 0 for a mesh that has yet to be read."""
        if self.shape is None or self.cells is None:
            return 0
        missing = (self.cells // 2) ** 2 if self.shape == "lshape" else 0
        return (self.cells + 1) ** DIMENSION[self.shape] - missing

    @property
    def total_cells(self) -> int:
        """Of a shape."""
        assert self.shape is not None and self.cells is not None
        boxes = self.cells ** DIMENSION[self.shape] * (3 if self.shape == "lshape" else 4) // 4
        return int(boxes * {"triangle": 2, "tetrahedron": 6}.get(str(self.cell_type), 1))


class Target(Model):
    """The desired state d."""

    kind: Annotated[Literal["gaussian", "boundary_layer", "disc", "sine"], ANY_CASE] | None = None
    """A built-in target."""
    centre: list[Real] | None = None
    """Of the disc (a ball in 3D); 0.5 in every coordinate by default."""
    radius: Positive | None = None
    """Of the disc; 0.1 by default."""
    expression: Text | None = None
    """A formula in x, y and z."""
    file: File | None = None
    """Data: NetCDF, a table, a greyscale image, or a field on a mesh."""
    variable: str | None = None
    """The variable, column or field, where the file has several."""
    extent: Annotated[list[Real], Field(min_length=4, max_length=4)] | None = None
    """[left, right, bottom, top] of an image; the domain's bounding box by default."""
    python: SkipJsonSchema[str | None] = None

    @field_validator("expression")
    @classmethod
    def _parses(cls, text: str) -> str:
        parse(text)
        return text

    @model_validator(mode="after")
    def _complete(self) -> Self:
        _exactly_one(self, "kind", "expression", "file")
        _only_with(self, self.kind == "disc", "`kind: disc`", "centre", "radius")
        _only_with(self, self.file is not None, "a `file`", "variable", "extent")
        if self.kind == "disc" and self.radius is None:
            self.radius = 0.1
        if self.extent and not (
            self.extent[0] < self.extent[1] and self.extent[2] < self.extent[3]
        ):
            raise problem("extent", "must be [left, right, bottom, top], each pair increasing.")
        return self


def _marking_name(value: Any) -> Any:
    return "doerfler" if lower_case(value) in ("dorfler", "dörfler") else lower_case(value)


class Adapt(Model):
    """The adaptive loop."""

    strategy: Annotated[Strategy, ANY_CASE] = "equidistribute"
    """How α_h is lowered."""
    refine: Annotated[Literal["adaptive", "uniform", "none"], ANY_CASE] = "adaptive"
    """How the mesh is refined."""
    marking: Annotated[Marking, BeforeValidator(_marking_name)] = "maximum"
    """Which cells adaptive refinement splits."""
    alpha0: Positive | None = None
    """α_h at the start; by default 1, or α if that is larger."""
    rho: Fraction = 0.5
    """The reduction factor of the `paper` and `uniform` strategies."""
    theta: Fraction = 0.5
    """The marking parameter."""
    tol_alpha: Positive | None = None
    """Absolute tolerance on η_α."""
    tol_h: Positive | None = None
    """Absolute tolerance on η_h."""
    rtol_alpha: Positive | None = None
    """Tolerance on η_α relative to the X-norm of the solution, used without tol_alpha."""
    rtol_h: Positive | None = None
    """Tolerance on η_h relative to the X-norm of the solution, used without tol_h."""
    max_iterations: Annotated[int, Field(ge=0, le=1_000_000), WHOLE_NUMBER] = 1000
    """Stop after this many updates."""
    max_vertices: Annotated[int, Field(ge=1, le=10**9), WHOLE_NUMBER] = 2_000_000
    """Stop rather than solve on a larger mesh."""
    max_unknowns: Annotated[int, Field(ge=1, le=2**31 - 1), WHOLE_NUMBER] = 50_000_000
    """Stop rather than solve for more unknowns of u_h and z_h together."""

    @model_validator(mode="after")
    def _one_tolerance_each(self) -> Self:
        _only_with(self, self.tol_alpha is None, "a case without tol_alpha", "rtol_alpha")
        _only_with(self, self.tol_h is None, "a case without tol_h", "rtol_h")
        return self


def _option_value(value: Any) -> str:
    if isinstance(value, Mapping | list):
        raise ValueError("must be a single value.")
    return "" if value is None else str(value)


class Solver(Model):
    """The linear solver."""

    method: Annotated[Literal["auto", "direct", "multigrid"], ANY_CASE] = "auto"
    """`auto` is direct in 1D and on small meshes, and multigrid otherwise."""
    fallback: bool = True
    """Whether a solve that fails its residual check is repeated with MUMPS LU."""
    petsc_options: dict[
        Annotated[str, Field(pattern=r"^-?[A-Za-z]\w*$")],
        Annotated[str, BeforeValidator(_option_value)],
    ] = Field(default_factory=dict)
    """Options for the KSP of the optimality system, such as {ksp_type: bcgs}."""


class Case(Model):
    """One run: minimise ½‖u − d‖² + ½α‖f‖² subject to −Δu = f, with u = 0 on the boundary."""

    domain: Domain
    target: Target
    alpha: Annotated[float, Field(ge=1e-30, le=1e30), NUMBER]
    """The regularisation parameter α."""
    degree: Annotated[int, Field(ge=1, le=3), WHOLE_NUMBER] = 1
    """Of the Lagrange elements."""
    adapt: Adapt = Field(default_factory=Adapt)
    solver: Solver = Field(default_factory=Solver)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.adapt.alpha0 is None:
            self.adapt.alpha0 = max(1.0, self.alpha)
        if self.adapt.alpha0 < self.alpha:
            raise problem("adapt.alpha0", f"must be at least alpha ({self.alpha:g}). Raise it.")
        if self.domain.cell_type and (
            conflict := self.conflict_with(
                self.domain.cell_type, self.domain.vertices, self.domain.total_cells
            )
        ):
            raise problem(*conflict)
        return self

    def conflict_with(self, cell_type: str, vertices: int, cells: int) -> tuple[str, str] | None:
        """The key that does not suit such a starting mesh, and why."""
        dimension = next(d for d, types in CELL_TYPES.items() if cell_type in types)
        if self.adapt.refine == "adaptive" and cell_type != CELL_TYPES[dimension][0]:
            return "adapt.refine", NO_LOCAL_REFINEMENT
        if vertices > self.adapt.max_vertices:
            return "adapt.max_vertices", (
                f"is {self.adapt.max_vertices:,}, but the starting mesh already has "
                f"{vertices:,} vertices. Raise it, or start coarser."
            )
        if (unknowns := Size(cell_type, self.degree, cells).unknowns) > self.adapt.max_unknowns:
            return "adapt.max_unknowns", (
                f"is {self.adapt.max_unknowns:,}, but at degree {self.degree} the starting mesh "
                f"already has about {unknowns:,} unknowns. Start coarser, or raise it."
            )
        if self.target.centre is not None and len(self.target.centre) != dimension:
            return "target.centre", f"must have {dimension} coordinate(s), as the domain does."
        if self.target.expression and parse(self.target.expression).dimension > dimension:
            return "target.expression", f"uses a coordinate that a {dimension}D domain lacks."
        return None

    def completed_for(self, dimension: int) -> "Case":
        """A copy with the defaults that depend on the mesh filled in."""
        case = self.model_copy(deep=True)
        if case.target.kind == "disc" and case.target.centre is None:
            case.target.centre = [0.5] * dimension
        if case.adapt.tol_h is None and case.adapt.rtol_h is None:
            case.adapt.rtol_h = DEFAULT_RTOL_H[dimension][case.degree - 1]
        if case.adapt.tol_alpha is None and case.adapt.rtol_alpha is None:
            case.adapt.rtol_alpha = DEFAULT_RTOL_ALPHA
        return case

    @property
    def data_files(self) -> list[str]:
        """All that it reads but the mesh."""
        return [self.target.file] if self.target.file else []


def case_document(case: Mapping[str, Any] | str | os.PathLike[str]) -> Document:
    return Document(dict(case), "case") if isinstance(case, Mapping) else read_yaml(Path(case))


def validate_case(document: Document) -> Case:
    return validate(Case, document.data, document.error)
