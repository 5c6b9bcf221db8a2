"""The block of a table: its longest run of rows of one shape, and the line that names them."""

from collections import Counter
from collections.abc import Iterator, Sequence
import csv
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
import re
from statistics import mode

from adareg.errors import Unusable
from adareg.readers.tables.cells import AXES, MISSING, column_name, is_number, with_axes

DELIMITERS = ";\t|, "
"""A comma may be decimal, and a space may be in any text, so those come last."""
SUMMARY = re.compile(r"(total|sum|mean|average|avg|median|std(ev)?|count|(min|max)(imum)?)\W?")
_COMMENT = re.compile(r"\s*(?:%|#(?!n/a|\w+[/0]*[!?])|variables\s*=)[#%]*", re.IGNORECASE)


@dataclass
class Row:
    """A line of the file, and its cells."""

    line: int
    text: str
    cells: list[str]

    @cached_property
    def is_comment(self) -> bool:
        return bool(_COMMENT.match(self.text))

    @cached_property
    def numbers(self) -> int:
        """How many of its cells are numbers."""
        return sum(map(is_number, self.cells))

    @property
    def has_data(self) -> bool:
        return self.numbers >= 2 or (self.numbers == 1 and "nan" in map(str.lower, self.cells))

    @property
    def filled(self) -> int:
        return sum(cell.lower() not in MISSING for cell in self.cells)

    def splittings(self) -> Iterator[list[str]]:
        """The ways to take it as names. A header need not use the delimiter of the data."""
        text = _COMMENT.sub("", self.text, count=1).strip() if self.is_comment else self.text
        if not self.is_comment:
            yield self.cells
        for names in dict.fromkeys([text, text.partition(": ")[2]]):
            for delimiter in DELIMITERS[:-1] if self.is_comment else ():
                [cells] = csv.reader([names], delimiter=delimiter)
                yield [cell.strip(' "') for cell in cells]
            yield re.findall(r'"([^"]*)"', names)
            yield re.split(r"\s{2,}", names.strip())
            yield re.split(r"(?<![\s@,])\s+(?![\s(\[@])", names.strip())


def rows_of(lines: list[str], delimiter: str) -> list[Row]:
    """Those that are not blank."""
    # A quotation mark in a comment must not run on into the lines below.
    kept = (text.replace('"', "") if _COMMENT.match(text) else text.strip(" ") for text in lines)
    reader = csv.reader(kept, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise Unusable(f"is not a CSV file ({error}). Save it as CSV.") from None
    return [Row(line, lines[line - 1], cells) for line, cells in rows if any(cells)]


def names_columns(cells: list[str], wanted: Sequence[str]) -> bool:
    """True for a header: it has a coordinate or a name that the user wants, and no data."""
    known = {*with_axes(cells)} & {*AXES, *map(column_name, wanted)}
    return sum(map(bool, cells)) > 1 and len(known) > (sum(map(is_number, cells)) > 1)


@dataclass
class Stretch:
    """The rows from one line of text that could be a header to the next."""

    rows: list[Row]
    is_named: bool = False

    @cached_property
    def data(self) -> list[Row]:
        """A row that starts with # is data only if all do."""
        rows = [row for row in self.rows[self.is_named :] if row.has_data]
        plain = [row for row in rows if not row.is_comment]
        return plain or [row for row in rows if row.text.lstrip().startswith("#")]

    @property
    def merit(self) -> tuple[bool, bool, int]:
        is_plain = not all(row.is_comment for row in self.data)
        return self.is_named and bool(self.data), is_plain, len(self.data)


def stretches(rows: list[Row], wanted: Sequence[str]) -> list[Stretch]:
    """Blank, comment and short rows end none, and nor does a header that is only repeated."""
    found = [Stretch([])]
    above: list[list[str]] = []
    width = 0  # that of the stretch's data, once it has any
    for row in (row for row in rows if not (width and row.cells in above)):
        if row.is_comment and width:
            names = ({*with_axes(cells)} for cells in row.splittings() if not found[-1].is_named)
            is_header = not row.numbers and any(own >= {"x", "y"} for own in names)
        else:
            splittings = row.splittings() if row.is_comment else [row.cells]
            could_name = row.is_comment or row.numbers + 2 <= len(row.cells)
            is_header = could_name and any(names_columns(cells, wanted) for cells in splittings)
        if is_header or (row.filled >= width > 0 and not (row.numbers or row.is_comment)):
            found.append(Stretch([], is_header))
            above = []
            width = 0
        found[-1].rows.append(row)
        if row.has_data and not (row.is_comment or is_header):
            width = width or row.filled
        elif not width:
            above.append(row.cells)
    return found


class DataBlock:
    """The rows of the data, and what stands around them."""

    def __init__(self, rows: list[Row], wanted: Sequence[str]) -> None:
        found = stretches(rows, wanted)
        best = max(found, key=lambda stretch: stretch.merit)
        self.width = mode(len(row.cells) for row in best.data)
        whole = [row for row in best.data if len(row.cells) == self.width]
        sample = whole[:: 1 + len(whole) // 50]
        counts = Counter(n for row in sample for n, cell in enumerate(row.cells) if is_number(cell))
        self._numeric = sorted(n for n in counts if 2 * counts[n] >= len(sample)) or sorted(counts)
        alike = [own for own in found if any(map(self._fits, own.data))]
        for earlier, later in pairwise(alike):
            if not later.is_named and (earlier.is_named or earlier is best):
                remedy = "Correct it, or start it with #."
                raise Unusable(f"interrupts the table. {remedy}", line=later.rows[0].line)

        own = [row for row in best.rows[best.is_named :] if row.is_comment == whole[0].is_comment]
        # Below a header, all is data from the first row that starts as data does.
        starts = self._starts_alike if best.is_named else self._fits
        first = next(filter(starts, own), whole[0]).line
        last = next(filter(self._is_alike, reversed(own)), whole[-1]).line
        own = [row for row in own if first <= row.line <= last]
        without_numbers = {row.line: "has no numbers" for row in own if not row.numbers}
        self.doubts = _summaries(own) | without_numbers
        """Why each line is passed over that may be data."""
        self.rows = [row for row in own if row.line not in self.doubts] or whole
        taken = {row.line for row in self.rows}
        self.others = [row for row in rows if row.line not in taken]
        self.above = [row for row in self.others if row.line < first]
        start = next((table.rows[0].line for table in alike if table.is_named), 0)
        for row in (row for row in self.others if row.line > start):  # not in the preamble
            self._doubt(row, first, last)

    def _doubt(self, row: Row, first: int, last: int) -> None:
        """Note it if a row that is passed over may be data. That runs from `first` to `last`."""
        if row.is_comment:
            if self._fits(row) or self._fits(replace(row, cells=row.cells[1:])):
                self.doubts[row.line] = "has the shape of the data, but starts as a comment"
        elif row.line >= first or row.has_data:
            is_broken = len(row.cells) == self.width and self._starts_alike(row) and row.line > last
            if self._is_alike(row) or is_broken:
                self.doubts.setdefault(row.line, "looks like data, but stands apart")

    def _where_numeric(self, row: Row) -> list[str]:
        return [row.cells[n].lstrip("#%") for n in self._numeric if n < len(row.cells)]

    def _starts_alike(self, row: Row) -> bool:
        """It has a number where the data has, other than the unit `1` that a header may have."""
        cells = self._where_numeric(row)
        return any(is_number(cell) and (cell != "1" or not n) for n, cell in enumerate(cells))

    def _is_alike(self, row: Row) -> bool:
        """It has more numbers than words where the data has numbers."""
        cells = [cell for cell in self._where_numeric(row) if cell.lower() not in MISSING]
        return 2 * sum(map(is_number, cells)) > len(cells)

    def _fits(self, row: Row) -> bool:
        return len(row.cells) == self.width and row.has_data and self._is_alike(row)


def _summaries(rows: list[Row]) -> dict[int, str]:
    labels = {row.line: next(filter(None, row.cells)).lower() for row in rows}
    lines = [line for line, label in labels.items() if SUMMARY.fullmatch(label)]
    is_a_name = len(lines) == 1 and labels[lines[0]].startswith(("min", "max"))
    return {} if is_a_name else dict.fromkeys(lines, "seems to sum up the other rows")
