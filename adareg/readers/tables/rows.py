"""The lines of a table, split into cells."""

from collections.abc import Iterator, Sequence
import csv
from dataclasses import dataclass
from functools import cached_property
import re

from adareg.errors import Unusable
from adareg.readers.tables.cells import AXES, MISSING, column_name, is_number, with_axes

DELIMITERS = ";\t|, "
"""A comma may be decimal, and a space may be in any text, so those come last."""
COMMENT_MARK = re.compile(r"\s*(?:%|#(?!n/a|\w+[/0]*[!?])|variables\s*=)[#%]*", re.IGNORECASE)
"""The start of a comment, or of Tecplot's header. A spreadsheet's #N/A or #DIV/0! is neither."""
SPACE_BETWEEN_NAMES = r"(?<![\s@,])\s+(?![\s(\[@])"
"""A space that does not tie a name to its unit or its step, as those in `T (K) @ t=1` do."""


@dataclass
class Row:
    """A line of the file, and its cells."""

    line: int
    text: str
    cells: list[str]

    @cached_property
    def is_comment(self) -> bool:
        """True if it starts as a comment does."""
        return bool(COMMENT_MARK.match(self.text))

    @cached_property
    def numbers(self) -> int:
        """How many of its cells are numbers."""
        return sum(map(is_number, self.cells))

    @property
    def has_data(self) -> bool:
        """True if it has at least a coordinate and a value, which may be NaN."""
        return self.numbers >= 2 or (self.numbers == 1 and "nan" in map(str.lower, self.cells))

    @property
    def filled(self) -> int:
        """The number of its cells that are not missing."""
        return sum(cell.lower() not in MISSING for cell in self.cells)

    def splittings(self) -> Iterator[list[str]]:
        """The ways to take it as names. A header need not use the delimiter of the data."""
        if self.is_comment:
            text = COMMENT_MARK.sub("", self.text, count=1).strip()
            delimiters = DELIMITERS.replace(" ", "")
        else:
            yield self.cells
            text = self.text
            delimiters = ""
        after_label = text.partition(": ")[2]  # as in `columns: x y value`
        for names in dict.fromkeys([text, after_label]):
            for delimiter in delimiters:
                [cells] = csv.reader([names], delimiter=delimiter)
                yield [cell.strip(' "') for cell in cells]
            yield re.findall(r'"([^"]*)"', names)
            yield re.split(r"\s{2,}", names.strip())
            yield re.split(SPACE_BETWEEN_NAMES, names.strip())


def rows_of(lines: list[str], delimiter: str) -> list[Row]:
    """The lines that are not blank, each split into cells."""
    # A quotation mark in a comment must not run on into the lines below.
    kept = (
        text.replace('"', "") if COMMENT_MARK.match(text) else text.strip(" ") for text in lines
    )
    reader = csv.reader(kept, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise Unusable(f"is not a CSV file ({error}). Save it as CSV.") from None
    return [Row(line, lines[line - 1], cells) for line, cells in rows if any(cells)]


def names_columns(cells: list[str], wanted: Sequence[str]) -> bool:
    """True for a header: it has two cells or more, and names a coordinate or a wanted column.

    Beside several numbers, one such name may be chance, so it takes two.
    """
    known = {*with_axes(cells)} & {*AXES, *map(column_name, wanted)}
    needed = 2 if sum(map(is_number, cells)) > 1 else 1
    return sum(map(bool, cells)) > 1 and len(known) >= needed
