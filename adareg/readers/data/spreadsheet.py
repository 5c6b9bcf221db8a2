"""Columns of numbers, as spreadsheets in any locale, NumPy, ParaView and COMSOL save them."""

from collections.abc import Iterator
from contextlib import suppress
import csv
from functools import cached_property
from io import BytesIO
from itertools import islice
from pathlib import Path
import re

import numpy as np

from adareg.errors import Unusable
from adareg.readers.data.common import AXIS_NAMES
from adareg.settings.text import read_text

MAX_BYTES = 200_000_000
"""A larger table is refused, as it is read into memory whole."""
DELIMITERS = ",;\t| "
SAMPLE = 200
"""The lines from which the separator and the header are worked out."""
FILL_IN = "Give every point of the domain a value."
MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf", "--"}
_COMMENT = re.compile(r"\s*(?:%|#(?!n/a))[#%]*", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?")
    for mark, other in (".,", ",.")
}
_SPACED_GROUPS = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(?!\d))")
_COMPONENT = re.compile(r"(?<=\w)\[([012ijkxyzXYZ])\]")
# As Fluent, STAR-CCM+, CGNS, Tecplot and ParaView name them: x-coordinate, Position[X], Points:0.
_PLACE = "(?:coord(?:inate)?s?|pos(?:ition)?|points?|location|centroid|centre|center)"
_COORDINATE = re.compile(rf"([xyz])[ _-]?{_PLACE}|{_PLACE}[ _.:-]?([xyz]|(?<=[_:])[012])")
_TECPLOT = re.compile(r"^\s*variables\s*=\s*", re.IGNORECASE)

Row = tuple[int, list[str]]
"""A line number, and the cells of that line."""


def _tidy(text: str) -> str:
    return _SPACED_GROUPS.sub("", text.lower().replace("\u2212", "-"))


def _is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(_tidy(text)))


def _is_data(row: list[str]) -> bool:
    numbers = sum(map(_is_number, row))
    return numbers >= 2 or (numbers == 1 and "nan" in map(str.lower, row))


def column_name(text: str) -> str:
    """In lower case and without units. COMSOL's `T (K) @ t=1` is `t@t=1`, and `U[j]` is `u:1`."""
    name, at, step = text.partition("@")
    name = _COMPONENT.sub(lambda found: f":{'012ijkxyzXYZ'.index(found[1]) % 3}", name)
    name = re.sub(r"\s*[(\[].*", "", name.lower()).strip("#% ") + at + step.strip().lower()
    if coordinate := _COORDINATE.fullmatch(name):
        return "xyz"["xyz012".index(coordinate[1] or coordinate[2]) % 3]
    return name


def _names(row: list[str]) -> list[str] | None:
    """The names in a header, which is a row with a column x, y or z."""
    names = list(map(column_name, row))
    for axis, *aliases in AXIS_NAMES:
        if axis not in names:
            names = [axis if name in aliases else name for name in names]
    return names if sum(map(bool, row)) >= 2 and {"x", "y", "z"} & set(names) else None


def _rows(lines: list[str], delimiter: str, first: int = 0) -> list[Row]:
    kept = ("" if _COMMENT.match(line) else line.strip(" ") for line in lines[first:])
    reader = csv.reader(kept, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(first + reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise Unusable(f"is not a CSV file ({error}). Save it as CSV.") from None
    return [(line, row) for line, row in rows if any(row)]


def _comment_splittings(comment: str) -> Iterator[list[str]]:
    """A header in a comment need not use the delimiter of the data."""
    text = _COMMENT.sub("", comment, count=1).strip()
    for delimiter in DELIMITERS[:-1]:
        yield [cell.strip(' "') for cell in next(csv.reader([text], delimiter=delimiter))]
    yield re.findall(r'"([^"]*)"', text)
    yield re.split(r"\s{2,}", text)
    yield re.split(r"(?<![\s@])\s+(?![\s(\[@])", text)


def _decimal_mark(cells: list[tuple[int, str]], delimiter: str) -> str:
    """A mark is decimal if somewhere it cannot be a thousands separator."""
    marked = {mark: [cell for cell in cells if mark in cell[1]] for mark in ".,"}
    certain = {
        mark: proof
        for mark, found in marked.items()
        if (proof := next((c for c in found if not _GROUPED[mark].fullmatch(c[1])), None))
    }
    if len(certain) == 1:
        return next(iter(certain))
    if certain:
        (line, point), (other_line, comma) = certain.values()
        raise Unusable(
            f"`{point}` has a decimal point, but `{comma}` on line {other_line} has a decimal "
            "comma. Use one of them.",
            line=line,
        )
    if doubtful := marked[","] or (delimiter == ";" and marked["."]):
        line, text = doubtful[0]
        raise Unusable(
            f"`{text}` could have a decimal mark or a thousands separator. Save the file with "
            "another number of decimals.",
            line=line,
        )
    return "."


class Table:
    """The header is the last line with a coordinate before the numbers; a title may precede it."""

    def __init__(self, path: Path) -> None:
        self._text = read_text(path, MAX_BYTES).encode()
        self._head = [line.decode().rstrip("\n") for line in islice(BytesIO(self._text), SAMPLE)]
        self._head = [_TECPLOT.sub("# ", line) for line in self._head]
        samples = {delimiter: _rows(self._head, delimiter) for delimiter in DELIMITERS}
        # Without a header: a comma may be decimal, so every other delimiter comes first.
        likely = [d for d in DELIMITERS if any(_names(row) for _, row in samples[d])]
        usable = [d for d in [*likely, *";\t|, "] if any(_is_data(row) for _, row in samples[d])]
        if not usable:
            raise Unusable("has no rows of numbers. Use the columns x, y and a value.")
        self._delimiter = usable[0]
        rows = samples[usable[0]]
        first = next(index for index, (_, row) in enumerate(rows) if _is_data(row))
        self.width = max(index + 1 for index, cell in enumerate(rows[first][1]) if cell)
        self.names: list[str] | None = None
        """In lower case and without units; None if there is no header."""
        if headers := [index for index in range(first) if _names(rows[index][1])]:
            self.names = _names(rows[headers[-1]][1])
            first = headers[-1] + 1
            first += not any(map(_is_number, rows[first][1]))  # a line of units
        else:
            self.names = self._names_in_comments(rows[first][0] - 1, rows[:first][-1:])
        self.width = len(self.names) if self.names else self.width
        self._start = rows[first][0] - 1

    def _names_in_comments(self, end: int, row_before: list[Row]) -> list[str] | None:
        fitting = [
            (line, row)
            for line, text in enumerate(self._head[:end], 1)
            if _COMMENT.match(text)
            for row in _comment_splittings(text)
            if len(row) == self.width
        ]
        if named := [names for _, row in fitting if (names := _names(row))]:
            return named[-1]
        for line, row in [*row_before, *(pair for pair in fitting if pair[0] == end)]:
            if sum(map(bool, row)) > 1 and not _is_data(row):
                raise Unusable("has no column x. Name the coordinates x, y, z.", line=line)
        return None

    @cached_property
    def _plain(self) -> np.ndarray | None:
        """All of a table that holds nothing but plain numbers, which NumPy reads far quicker."""
        text = self._text
        delimiter = self._delimiter
        rows = _rows(self._head, delimiter, self._start)
        cells = [(line, cell) for line, row in rows for cell in row if _NUMBER.fullmatch(cell)]
        with suppress(ValueError, Unusable):
            # The first rows have to settle the decimal mark, where there can be a doubt.
            mark = _decimal_mark(cells, delimiter)
            if delimiter == ";" and not any(mark in cell for _, cell in cells):
                return None
            if mark == "," and delimiter != ",":
                text = text.translate(bytes.maketrans(b".,", b",."))
            array = np.loadtxt(
                BytesIO(text),
                delimiter=delimiter.strip(" ") or None,
                skiprows=self._start,
                comments=None,
                ndmin=2,
                encoding="utf-8",
            )
            if array.shape[1] == self.width:
                return array
        return None

    @cached_property
    def _cells(self) -> list[Row]:
        rows = _rows(self._text.decode().split("\n"), self._delimiter, self._start)
        for line, row in rows:
            if any(row[self.width :]):
                raise Unusable(
                    f"has more than {self.width} columns. With decimal commas, separate the "
                    "columns by semicolons.",
                    line=line,
                )
        return [(line, (row + [""] * self.width)[: self.width]) for line, row in rows]

    def has_numbers(self, column: int) -> bool:
        return self._plain is not None or any(_is_number(row[column]) for _, row in self._cells)

    def texts(self, column: int) -> list[str]:
        """The cells of a column as they are written, but for what cannot be printed."""
        return ["".join(filter(str.isprintable, row[column])).strip() for _, row in self._cells]

    def line_of(self, row: int) -> int:
        return self._cells[row][0]

    def missing(self, row: int, column: int, remedy: str = FILL_IN) -> Unusable:
        text = _tidy(self._cells[row][1][column])
        what = f"`{text[:30]}` is not a number" if text else "a value is missing"
        return Unusable(f"{what}. {remedy}", line=self.line_of(row))

    def numbers(self, columns: list[int]) -> np.ndarray:
        """(row, column), with NaN for a missing value. Other columns may hold anything."""
        if self._plain is not None:
            return self._plain[:, columns]
        cells = [(line, _tidy(row[column])) for line, row in self._cells for column in columns]
        decimal = _decimal_mark([c for c in cells if _NUMBER.fullmatch(c[1])], self._delimiter)
        plain = str.maketrans({"," if decimal == "." else ".": None, decimal: "."})
        values = np.full(len(cells), np.nan)
        for index, (_, text) in enumerate(cells):
            with suppress(ValueError):
                values[index] = float(text.translate(plain) if _NUMBER.fullmatch(text) else "nan")
            if np.isnan(values[index]) and text not in MISSING:
                raise self.missing(
                    index // len(columns), columns[index % len(columns)], "Correct it."
                )
        return values.reshape(-1, len(columns))
