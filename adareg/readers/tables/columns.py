"""Which column of a table is which: as the user says, or else if only one reading is possible."""

from collections.abc import Mapping
from pathlib import Path
import re
from typing import Any

import numpy as np

from adareg.errors import INFERRED, Unusable, note
from adareg.readers.data.common import listed
from adareg.readers.tables import doubts
from adareg.readers.tables.cells import AXES, column_name, unit_in, with_axes
from adareg.readers.tables.table import SAY_WHICH, Table
from pipeline_src.errors import warn

BOOKKEEPING = re.compile(
    r"vtk.*|points_magnitude|arc_length|block name|timestep|(.*[ _.])?(f|o|object)?id"
    r"|(point|node|cell|row|record|channel)[ _]?(id|no\.?|number)?"
)
"""The names of columns that only count the rows, or that ParaView adds."""
LABEL = re.compile(r"(sensor|well|probe|station)?[ _]?(id|no\.?|nr\.?|number|index)?")
"""The name of a column that names or numbers the sensors."""


class Columns:
    """A table's columns by their roles. `given` has those that the user has named or numbered."""

    def __init__(self, path: Path, given: Mapping[Any, str], dim: int) -> None:
        wanted = [name for name in given.values() if not name.isdigit()]
        self.table = table = Table(path, wanted)
        self.written = table.header or [f"column {n + 1}" for n in range(table.width)]
        self.names = with_axes(table.header) or [""] * table.width
        self.roles: dict[str, int] = {}
        self._path = path
        self._given = set(given)
        if not table.header and not {*list(AXES)[:dim], "value"} <= given.keys():
            self._by_position()
        for role, name in given.items():
            self.roles[role] = self.named(name, f"columns.{role}")
        if len(set(self.roles.values())) < len(self.roles):
            raise Unusable("names one column twice. Give each its own.", key="columns")
        for axis in AXES:
            if axis not in self.roles and self.spare(axis):
                self.roles[axis] = self.only(self.spare(axis), f"columns.{axis}")

    def _by_position(self) -> None:
        width = self.table.width
        if row := self.table.possible_names():
            problem = f"has no column x. Name the coordinates x, y, z. Or: {SAY_WHICH}"
            raise Unusable(problem, line=row.line)
        if width > len(AXES) + 1:
            raise Unusable(f"has {width} columns, and no header that names them. {SAY_WHICH}")
        self.names = [*list(AXES)[: width - 1], "value"]

    def spare(self, *names: str) -> list[int]:
        """The columns that have no role yet: those of these names, or else all with a name."""
        free = (n for n in range(len(self.names)) if n not in self.roles.values())
        return [n for n in free if (self.names[n] in names if names else self.names[n])]

    def only(self, columns: list[int], key: str, refusal: str = "set it to one of:") -> int:
        """The one column, or else the refusal, followed by those to choose from."""
        if len(columns) == 1:
            return columns[0]
        choices = listed([self.written[n] for n in columns or range(len(self.written))])
        raise Unusable(f"{refusal} {choices}.", key=key)

    def named(self, name: str, key: str) -> int:
        """A name matches exactly, before it does in any letter case, without units, or by place."""
        for same in (str, str.lower, lambda text: "".join(text.lower().split()), column_name):
            if found := [n for n, own in enumerate(self.table.header) if same(own) == same(name)]:
                if same is not str:
                    return self.only(found, key)
                refusal = "has two columns of that name. Give its number, or set it to one of:"
                return self.only(found, key, refusal)
        if name.isdigit() and 0 < int(name) <= len(self.names):
            return int(name) - 1
        refusal = f"there is no column `{name}`, so set it to one of:"
        return self.only(self.spare(column_name(name)), key, refusal)

    def take_value(self, variable: str | None, candidates: list[int], dim: int) -> None:
        """Give the role of the value to the `variable`, or else to one of the candidates."""
        if "value" in self.roles:
            return
        value = self.named(variable, "variable") if variable else self._inferred(candidates, dim)
        self.roles = {role: n for role, n in self.roles.items() if n != value} | {"value": value}
        if variable:
            self._given.add("value")
        elif self.names[value] != "value" and (rivals := self._rivals()):
            warn(
                f"`{self.written[value]}` is taken as the value, "
                f"but {listed(list(map(self._described, rivals)))} could be it too. "
                f"Say which with the key `columns`, as in `columns: {{value: {value + 1}}}`."
            )

    def _rivals(self) -> list[int]:
        """The columns that were ruled out only as they have no name, or no plain numbers."""
        table = self.table
        free = (n for n in range(table.width) if n not in self.roles.values())
        rivals = []
        for column in filter(table.may_have_numbers, free):
            if name := self.names[column]:
                is_label = LABEL.fullmatch(name) or BOOKKEEPING.fullmatch(name)
                is_ruled_out = is_label or table.has_numbers(column)
            else:  # R and pandas write the numbers of the rows first, without a name
                texts = table.texts(column)
                is_ruled_out = column == 0 and len(set(filter(str.isdigit, texts))) == len(texts)
            if not is_ruled_out:
                rivals.append(column)
        return rivals

    def _described(self, column: int) -> str:
        name = self.written[column]
        return f"`{name}`" if name else f"column {column + 1}, which has no name,"

    def _inferred(self, candidates: list[int], dim: int) -> int:
        """The only one that can be the value. That may be a coordinate which the domain lacks."""
        numeric = [n for n in candidates if self.table.has_numbers(n)]
        likely = [n for n in numeric if not BOOKKEEPING.fullmatch(self.names[n])]
        further = [self.roles[axis] for axis in list(AXES)[dim:] if axis in self.roles]
        varying = [n for n in further if len(set(self.table.texts(n))) > 1]
        if all(map(self._counts, likely)) and varying:
            likely = sorted(numeric + varying)
        if possible := likely or numeric or further:
            return self.only(possible, "variable")
        refusal = "has no column of values. Add one, or set it to one of:"
        return self.only(candidates, "variable", refusal)

    def _counts(self, column: int) -> bool:
        """True if it holds different whole numbers that rise, as an ID does."""
        texts = self.table.texts(column)
        return all(map(str.isdigit, texts)) and bool((np.diff(np.array(texts, float)) > 0).all())

    def unit(self, column: int) -> str:
        """From its name, or from the line below that."""
        below = (r for r in self.table.block.above if r.line > self.table.header_line > 0)
        units = (row.cells[column] for row in below if len(row.cells) == self.table.width)
        return unit_in(self.written[column]) or next(units, "").strip("()[] ").lower()

    def values(self, roles: list[str], box: np.ndarray) -> dict[str, np.ndarray]:
        """The numbers in these roles, with NaN for a missing one. It warns of what is doubtful."""
        table = self.table
        array = table.numbers([self.roles[role] for role in roles])
        array[np.isin(array, doubts.declared_missing(table))] = np.nan
        found = dict(zip(roles, array.T, strict=True))
        if not table.keeps_places:
            found["value"][table.short_rows()] = np.nan
        axes = [axis for axis in list(AXES)[: box.shape[1]] if axis in roles]
        doubts.of_rows(table)
        doubts.of_values(table, [found[role] for role in (*axes, "value")])
        doubts.of_units({axis: (self.unit(self.roles[axis]), found[axis]) for axis in axes}, box)
        taken = ", ".join(f"{role} from `{self.written[self.roles[role]]}`" for role in roles)
        if inferred := [role for role in roles if role not in self._given]:
            pairs = (f"{role} from `{self.written[self.roles[role]]}`" for role in inferred)
            INFERRED.get([]).append(f"{self._path.name}: took {', '.join(pairs)}")
        others = [row.line for row in table.block.others if row.line != table.header_line]
        note(f"{taken}; {len(array):,} rows from line {table.block.rows[0].line} on")
        note(f"lines passed over: {listed(list(map(str, others))) or 'none'}")
        return found
