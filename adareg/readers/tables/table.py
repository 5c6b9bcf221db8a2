"""A table's names and numbers, as spreadsheets in any locale, loggers and solvers save them."""

from collections.abc import Sequence
from contextlib import suppress
from io import BytesIO
from itertools import islice
from pathlib import Path
import re

import numpy as np

from adareg.errors import Unusable
from adareg.readers.tables import cells
from adareg.readers.tables.block import find_block
from adareg.readers.tables.cells import AXES, MISSING, NUMBER, WITH_UNIT, is_number, tidy, with_axes
from adareg.readers.tables.rows import DELIMITERS, Row, names_columns, rows_of
from adareg.readers.tables.stretches import Merit, stretches
from adareg.readers.tables.workbook import MAX_BYTES, Sheet, read_sheets
from adareg.settings.text import read_text
from pipeline_src.errors import warn

SAMPLE = 1000
"""The lines from which the delimiter is worked out."""
ONE_NAME = re.compile(r"(?i)\W*(col\w*\W*)?\d*\W*[xyz]\b[^,=]{0,9}")
"""A line that names one coordinate, as in `# column 2: x`."""
NOT_CALCULATED = "has a formula that was never calculated. Open it in a spreadsheet, and save it."
SAY_WHICH = "Say which column is which, as in `columns: {x: 1, y: 2, value: 3}`."


def _merit(lines: list[str], delimiter: str, wanted: Sequence[str]) -> Merit:
    return max(stretch.merit for stretch in stretches(rows_of(lines, delimiter), wanted))


def _chosen_sheet(path: Path, wanted: Sequence[str]) -> Sheet:
    """The one with a table. A hidden one counts only if no visible one has numbers."""

    def rank(sheet: Sheet) -> tuple[bool, ...]:
        merit = _merit(sheet.text.split("\n")[:SAMPLE], "\t", wanted)
        has_numbers = bool(merit.rows or sheet.uncalculated)
        return has_numbers, has_numbers and sheet.is_visible, merit.is_named, merit.is_plain

    sheets = read_sheets(path) or [Sheet("", "", True, set())]
    ranks = list(map(rank, sheets))
    best, *others = (sheet for sheet, own in zip(sheets, ranks, strict=True) if own == max(ranks))
    if others and any(max(ranks)[2:]):
        names = ", ".join(sheet.name for sheet in [best, *others])
        raise Unusable(f"has a table in each of {names}. Save one sheet by itself.")
    if not best.is_visible:
        warn(f"has numbers only in the hidden sheet {best.name}, so that one is read.")
    return best


class Table:
    """`wanted` holds the names of columns that the user has given."""

    def __init__(self, path: Path, wanted: Sequence[str] = ()) -> None:
        is_workbook = path.suffix.lower() == ".xlsx"
        sheet = _chosen_sheet(path, wanted) if is_workbook else None
        text = sheet.text if sheet else read_text(path, MAX_BYTES)
        self.uncalculated = sheet.uncalculated if sheet else set()
        """The line and the column of each formula that has no value."""
        *head, rest = f"{text}\n".split("\n", SAMPLE)
        merits = {d: _merit(head, d, wanted) for d in ("\t" if is_workbook else DELIMITERS)}
        self._delimiter = max(merits, key=merits.__getitem__)
        self.keeps_places = self._delimiter != " "
        """True if an empty cell keeps its place, as it does not between spaces."""
        if not merits[self._delimiter].rows:
            if self.uncalculated:
                raise Unusable(NOT_CALCULATED, line=min(self.uncalculated)[0])
            raise Unusable("has no rows of numbers. Use the columns x, y and a value.")
        self.block = find_block(rows_of(head, self._delimiter), wanted)
        self._plain = self._all_plain(text) if rest else None
        if rest and self._plain is None:
            self.block = find_block(rows_of(text.split("\n"), self._delimiter), wanted)
        self._text = text
        self.header_line = 0
        self.header = self._header(wanted)
        """The names as they are written; empty if no line names a column that is needed."""
        self.width = len(self.header) or self.block.width
        if row := next((row for row in self.block.rows if any(row.cells[self.width :])), None):
            raise Unusable(
                f"has more than {self.width} columns. "
                "With decimal commas, separate the columns by semicolons. Name each column.",
                line=row.line,
            )

    def _header(self, wanted: Sequence[str]) -> list[str]:
        above = self.block.above
        width = self.block.width
        for row in sorted(above, key=lambda row: (row.is_comment, -row.line)):
            named = [names for names in row.splittings() if names_columns(names, wanted)]
            fitting = [names for names in named if len(names) == width]
            if candidates := fitting if fitting or row.is_comment else named:
                self.header_line = row.line
                names = candidates[0]
                lacks_first = len(names) == width - 1 and self._has_row_names(names)
                return ["", *names] if lacks_first else names
        # GSLIB gives the number of columns, and then a name on each line.
        if len(above) > width and above[-width - 1].text.split()[0] == str(width):
            self.header_line = above[-width].line
            return [row.text.strip() for row in above[-width:]]
        return []

    def _has_row_names(self, names: list[str]) -> bool:
        """As R writes them, without a name of their own. A decimal comma adds a column too."""
        labels = self.texts(0)
        is_quoted = re.match(r'"\d+"', self.block.rows[0].text) is not None
        is_counted = self._delimiter != "," and labels == [str(n + 1) for n in range(len(labels))]
        could_be_x = any(map(is_number, labels)) and not is_counted
        is_unnamed = with_axes(names)[0] in AXES and not could_be_x
        return (is_quoted or is_unnamed) and bool(self.block.rows[0].cells[-1])

    def possible_names(self) -> Row | None:
        """A line above the data that could name its columns, though it has no coordinate."""
        width = self.block.width
        for row in reversed(self.block.above):
            words = re.findall(r"\b[xyz]\b", row.text.lower())
            if row.is_comment:
                is_next = row is self.block.above[-1]
                could = is_next and any(len(names) == width for names in row.splittings())
            else:
                could = row.filled - row.numbers >= max(width - 1, 2)
            if could or ONE_NAME.fullmatch(row.text) or words[:2] == ["y", "x"]:
                return row
        return None

    def _all_plain(self, text: str) -> np.ndarray | None:
        """All of a long table of nothing but plain numbers, which NumPy reads far quicker."""
        delimiter = self._delimiter
        rows = self.block.rows
        numbers = [(row.line, cell) for row in rows for cell in row.cells if NUMBER.fullmatch(cell)]
        with suppress(ValueError, Unusable):
            # The first rows have to settle the decimal mark, where there can be a doubt.
            mark = cells.decimal_mark(numbers, delimiter)
            if delimiter == ";" and not any(mark in cell for _, cell in numbers):
                return None
            data = text.encode()
            if mark == "," and delimiter != ",":
                data = data.translate(bytes.maketrans(b".,", b",."))
            lines = islice(BytesIO(data), rows[0].line - 1, None)
            return np.loadtxt(lines, delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2)
        return None

    def rows(self) -> list[Row]:
        """All rows of the data. Those of a plain table are split only if a message needs them."""
        if self._plain is not None and len(self.block.rows) < len(self._plain):
            rows = rows_of(self._text.split("\n"), self._delimiter)
            self.block.rows = rows[-len(self._plain) :]
        return self.block.rows

    def texts(self, column: int) -> list[str]:
        """The cells of a column as they are written; of a long, plain table only the first."""
        return ["".join(row.cells[column : column + 1]) for row in self.block.rows]

    def has_numbers(self, column: int) -> bool:
        """True if it has any, or mostly such with a unit."""
        texts = self.texts(column)
        if any(map(is_number, texts)):
            return True
        undated = (text for text in map(tidy, texts) if not cells.DATE.match(text))
        found = [found for text in undated if (found := WITH_UNIT.fullmatch(text))]
        units = {own["unit"] for own in found}
        are_codes = len(units) > 1 and all(own[0].isalnum() for own in found)  # such as 1A and 2B
        return 2 * len(found) > sum(map(bool, texts)) and not are_codes

    def may_have_numbers(self, column: int) -> bool:
        """True also for formulas without values, and for cells such as `21.5 ± 0.5`."""
        texts = [tidy(text) for text in self.texts(column)]
        given = [text for text in texts if text not in MISSING]
        leading = [t for t in given if cells.LEADING_NUMBER.match(t) and not cells.DATE.match(t)]
        if all(re.fullmatch(r"\d+[a-z]", text) for text in given):  # codes such as 1A and 2B
            leading = []
        has_formulas = any(own == column for _, own in self.uncalculated)
        return has_formulas or 2 * len(leading) > len(given)

    def _check_formulas(self, columns: list[int]) -> None:
        lines = {line for line, column in self.uncalculated if column in columns}
        if within := lines and lines & {row.line for row in self.rows()}:
            raise Unusable(NOT_CALCULATED, line=min(within))
        if below := [line for line in lines if line > self.header_line]:
            warn(f"line {min(below)}: has a formula that was never calculated, and is passed over.")

    def short_rows(self) -> list[int]:
        """The rows that lack a cell of numbers, and may have another in its place."""
        longest = max(self.block.rows, key=lambda row: len(row.cells)).cells
        needed = 1 + max(n for n, cell in enumerate(longest) if is_number(cell))
        needed = needed if self.keeps_places or len(longest) >= self.width else self.width
        return [n for n, row in enumerate(self.block.rows) if len(row.cells) < needed]

    def missing(self, row: int, column: int, remedy: str) -> Unusable:
        """The error for a cell that should hold a number."""
        line = self.rows()[row].line
        text = tidy(self.texts(column)[row])
        is_text = text and not is_number(text)
        what = f"`{text[:30]}` is not a number" if is_text else "a value is missing"
        return Unusable(f"{what}. {remedy}", line=line)

    def _without_unit(self, column: int) -> list[str]:
        """A column's cells, less any unit that they all have."""
        texts = list(map(tidy, self.texts(column)))
        given = [text for text in texts if text not in MISSING]
        found = WITH_UNIT.fullmatch(given[0]) if given else None
        unit = (found and found["unit"]) or ""
        if not all(text.endswith(unit) for text in given):
            return texts
        return [text if text in MISSING else text.removesuffix(unit) for text in texts]

    def numbers(self, columns: list[int]) -> np.ndarray:
        """(row, column), with NaN for a missing value. Other columns may hold anything."""
        self._check_formulas(columns)
        if self._plain is not None and max(columns) < self._plain.shape[1]:
            return self._plain[:, columns]
        by_row = zip(self.rows(), *map(self._without_unit, columns), strict=True)
        texts = [(row.line, text) for row, *own in by_row for text in own]
        decimal = cells.decimal_mark([c for c in texts if NUMBER.fullmatch(c[1])], self._delimiter)
        plain = str.maketrans({"," if decimal == "." else ".": None, decimal: "."})
        values = np.full(len(texts), np.nan)
        shifted = set(() if self.keeps_places else self.short_rows())
        for index, (_, text) in enumerate(texts):
            with suppress(ValueError):
                values[index] = float(text.translate(plain) if NUMBER.fullmatch(text) else "nan")
            row, place = divmod(index, len(columns))
            if np.isnan(values[index]) and text not in MISSING and row not in shifted:
                raise self.missing(row, columns[place], "Correct it.")
        return values.reshape(-1, len(columns))
