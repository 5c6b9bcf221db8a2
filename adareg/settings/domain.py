"""The settings of a domain."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, PlainSerializer, model_validator
from pydantic.json_schema import SkipJsonSchema

from adareg.settings.types import ANY_CASE, LISTED, WHOLE_NUMBER, File, Positive
from adareg.settings.validation import Model, exactly_one, only_with, problem

MAX_VERTICES = 20_000_000
"""The limit for a starting mesh, which one rank reads."""
DIMENSION = {"interval": 1, "square": 2, "lshape": 2, "cube": 3}
CELL_TYPES = {1: ["interval"], 2: ["triangle", "quadrilateral"], 3: ["tetrahedron", "hexahedron"]}
CellType = Literal["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]
Count = Annotated[int, Field(ge=1), WHOLE_NUMBER]
Counts = Annotated[list[Count], LISTED, PlainSerializer(lambda n: n[0] if len(n) == 1 else n)]


class Domain(Model):
    """The domain and its starting mesh."""

    shape: Annotated[Literal["interval", "square", "cube", "lshape", "box"], ANY_CASE] | None = None
    """A box; or the unit interval, square, cube, or square without its upper right quarter."""
    size: Annotated[list[Positive], Field(min_length=1, max_length=3), LISTED] | None = None
    """The sides of a box, which has a corner at the origin."""
    cells: Counts | None = None
    """Cells per side of a shape: one number, or for a box one for each side."""
    cell_type: Annotated[CellType, ANY_CASE] | None = None
    """The cells of a shape; simplices by default."""
    file: File | None = None
    """A mesh: Gmsh, XDMF, VTK, Exodus, Abaqus, Medit, MED or DOLFIN XML."""
    tags: Annotated[list[File], Field(min_length=1), LISTED] | None = None
    """Further files with tags for the cells or the facets of that mesh."""
    scale: Positive | None = None
    """A factor on the coordinates of that mesh, such as 1e-3 for one in millimetres."""
    python: SkipJsonSchema[str | None] = None  # records that a Python object stood here

    @model_validator(mode="after")
    def _complete(self) -> Self:
        exactly_one(self, "shape", "file")
        only_with(self, self.shape is not None, "a `shape`", "cells", "cell_type")
        only_with(self, self.file is not None, "a `file`", "tags", "scale")
        only_with(self, self.shape == "box", "`shape: box`", "size")
        if self.shape is None:
            return self
        if self.shape == "box" and self.size is None:
            raise problem("size", "is required with `shape: box`. Add its sides, as in [2, 1].")
        if self.cells is None:
            raise problem("cells", "is required with a `shape`. Add the cells per side.")
        if len(self.cells) not in (1, len(self.size or [1])) or not self.cells:
            raise problem("cells", "must be one number, or for a box one for each side.")
        if self.shape == "lshape" and self.cells[0] % 2:
            raise problem("cells", "must be even, so that the corner of the L is a vertex.")
        if self.vertices > MAX_VERTICES:
            raise problem("cells", f"gives more than the limit of {MAX_VERTICES:,} vertices.")
        choices = CELL_TYPES[len(self.divisions)]
        self.cell_type = self.cell_type or choices[0]  # type: ignore[assignment]
        if self.cell_type not in choices:
            raise problem("cell_type", f"must be {' or '.join(choices)} for `{self.shape}`.")
        return self

    @property
    def files(self) -> list[str]:
        """The mesh's file and those of its tags, if it is no built-in shape."""
        return [self.file, *(self.tags or [])] if self.file else []

    @property
    def divisions(self) -> list[int]:
        """The cells along each side of a shape."""
        assert self.shape is not None and self.cells is not None
        dim = len(self.size) if self.size else DIMENSION[self.shape]
        return self.cells * (dim // len(self.cells))

    @property
    def _boxes_left_out(self) -> int:
        return math.prod(self.divisions) // 4 if self.shape == "lshape" else 0

    @property
    def vertices(self) -> int:
        """The number of a shape's vertices."""
        return math.prod(n + 1 for n in self.divisions) - self._boxes_left_out

    @property
    def total_cells(self) -> int:
        """The number of a shape's cells."""
        per_box = {"triangle": 2, "tetrahedron": 6}.get(str(self.cell_type), 1)
        return per_box * (math.prod(self.divisions) - self._boxes_left_out)
