"""The block of a table's data: the best stretch of rows, without what stands around it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
import re
from statistics import mode

from adareg.errors import Unusable
from adareg.readers.tables.cells import MISSING, is_number
from adareg.readers.tables.rows import Row
from adareg.readers.tables.stretches import Stretch, stretches

SUMMARY = re.compile(r"(total|sum|mean|average|avg|median|std(ev)?|count|(min|max)(imum)?)\W?")
"""The first cell of a row that sums up the others."""
PURE_UNIT = re.compile(r"(?i)1(e-\d+)?|0\.00+1")
"""The unit of a quantity without dimension, as the CF conventions write it."""
SAMPLED_ROWS = 50
"""At most this number of rows, evenly spread, decide which columns hold numbers."""


@dataclass
class DataBlock:
    """The rows of the data, and what stands around them."""

    rows: list[Row]
    width: int
    """The usual number of cells in a row."""
    others: list[Row]
    """All rows of the file that are passed over."""
    above: list[Row]
    """Those of them that come before the data, such as its header."""
    doubts: dict[int, str]
    """For each line that is passed over but may be data, the reason for that doubt."""


@dataclass(frozen=True)
class RowShape:
    """What a row of the data looks like."""

    width: int
    numeric: list[int]
    """The columns that mostly hold numbers."""

    @classmethod
    def of(cls, rows: list[Row]) -> "RowShape":
        """The shape of these rows, which are all equally wide."""
        sample = rows[:: 1 + len(rows) // SAMPLED_ROWS]
        counts = Counter(n for row in sample for n, cell in enumerate(row.cells) if is_number(cell))
        mostly = [column for column, count in counts.items() if 2 * count >= len(sample)]
        return cls(len(rows[0].cells), sorted(mostly or counts))

    def _numeric_cells(self, row: Row) -> list[str]:
        return [row.cells[n].lstrip("#%") for n in self.numeric if n < len(row.cells)]

    def has_a_number(self, row: Row) -> bool:
        """True if the row has a number where the data has. A later one may be a unit."""
        cells = self._numeric_cells(row)
        return any(
            is_number(cell) and (n == 0 or not PURE_UNIT.fullmatch(cell))
            for n, cell in enumerate(cells)
        )

    def is_mostly_numbers(self, row: Row) -> bool:
        """True if the row has more numbers than words where the data has numbers."""
        cells = [cell for cell in self._numeric_cells(row) if cell.lower() not in MISSING]
        return 2 * sum(map(is_number, cells)) > len(cells)

    def fits(self, row: Row) -> bool:
        """True if the row is a whole row of data."""
        return len(row.cells) == self.width and row.has_data and self.is_mostly_numbers(row)


def _refuse_interruptions(tables: list[Stretch], best: Stretch) -> None:
    """Data that goes on below a line of text, without a header of its own, has two readings."""
    for earlier, later in pairwise(tables):
        if not later.is_named and (earlier.is_named or earlier is best):
            raise Unusable(
                "interrupts the table. Correct it, or start it with #.", line=later.rows[0].line
            )


def _not_readings(rows: list[Row]) -> dict[int, str]:
    """The lines within the data that are left out, each with the reason."""
    labels = {row.line: next(filter(None, row.cells)).lower() for row in rows}
    summaries = [line for line, label in labels.items() if SUMMARY.fullmatch(label)]
    if len(summaries) == 1 and labels[summaries[0]].startswith(("min", "max")):
        summaries = []  # alone, it is the name of a sensor
    without_numbers = [row.line for row in rows if not row.numbers]
    return {
        **dict.fromkeys(summaries, "seems to sum up the other rows"),
        **dict.fromkeys(without_numbers, "has no numbers"),
    }


def _doubt_about(row: Row, shape: RowShape, first: int, last: int) -> str:
    """Why a row that is passed over may be data, if it may. That runs from `first` to `last`."""
    if row.is_comment:
        if shape.fits(row) or shape.fits(replace(row, cells=row.cells[1:])):
            return "has the shape of the data, but starts as a comment"
    elif row.line >= first or row.has_data:
        is_broken = row.line > last and len(row.cells) == shape.width and shape.has_a_number(row)
        if is_broken or shape.is_mostly_numbers(row):
            return "looks like data, but stands apart"
    return ""


def find_block(rows: list[Row], wanted: Sequence[str]) -> DataBlock:
    """The data among the rows of a file. `wanted` has the columns that the user has named."""
    found = stretches(rows, wanted)
    best = max(found, key=lambda stretch: stretch.merit)
    width = mode(len(row.cells) for row in best.data)
    complete = [row for row in best.data if len(row.cells) == width]
    shape = RowShape.of(complete)
    tables = [stretch for stretch in found if any(map(shape.fits, stretch.data))]
    _refuse_interruptions(tables, best)

    body = [row for row in best.body if row.is_comment == complete[0].is_comment]
    # Below a header even a broken row starts the data, so that it is refused and not lost.
    starts_data = shape.has_a_number if best.is_named else shape.fits
    first = next(filter(starts_data, body), complete[0]).line
    last = next(filter(shape.is_mostly_numbers, reversed(body)), complete[-1]).line
    within = [row for row in body if first <= row.line <= last]
    doubts = _not_readings(within)
    data = [row for row in within if row.line not in doubts] or complete

    taken = {row.line for row in data}
    others = [row for row in rows if row.line not in taken]
    # What comes before the first header is a preamble, whatever it looks like.
    first_header = next((table.rows[0].line for table in tables if table.is_named), 0)
    for row in others:
        if row.line > first_header and (doubt := _doubt_about(row, shape, first, last)):
            doubts.setdefault(row.line, doubt)
    return DataBlock(data, width, others, [row for row in others if row.line < first], doubts)
