"""A file as stretches of rows, each of which could be a table of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from adareg.readers.tables.cells import with_axes
from adareg.readers.tables.rows import Row, names_columns


class Merit(NamedTuple):
    """How likely a stretch is to be the table that is meant. The first difference decides."""

    is_named: bool
    is_plain: bool
    """False if all of its data is in comments."""
    rows: int


@dataclass
class Stretch:
    """The rows from one line of text that could be a header to the next."""

    rows: list[Row]
    is_named: bool = False
    """True if its first row names the columns."""

    @property
    def body(self) -> list[Row]:
        """Its rows below any header."""
        return self.rows[1:] if self.is_named else self.rows

    @cached_property
    def data(self) -> list[Row]:
        """Its rows with numbers. One that starts with # is data only if all do."""
        rows = [row for row in self.body if row.has_data]
        plain = [row for row in rows if not row.is_comment]
        return plain or [row for row in rows if row.text.lstrip().startswith("#")]

    @property
    def merit(self) -> Merit:
        """A header counts most, and then the number of rows."""
        is_plain = not all(row.is_comment for row in self.data)
        return Merit(self.is_named and bool(self.data), is_plain, len(self.data))


def _is_header(row: Row, wanted: Sequence[str]) -> bool:
    if row.is_comment:
        return any(names_columns(cells, wanted) for cells in row.splittings())
    has_two_words = len(row.cells) - row.numbers >= 2
    return has_two_words and names_columns(row.cells, wanted)


def _is_header_among_data(comment: Row, stretch: Stretch) -> bool:
    """A comment below some numbers has to be clearer, as those may be the table already."""
    if stretch.is_named or comment.numbers:
        return False
    return any({"x", "y"} <= {*with_axes(cells)} for cells in comment.splittings())


def stretches(rows: list[Row], wanted: Sequence[str]) -> list[Stretch]:
    """A header starts a new stretch, and so does a row of words that is as wide as the data.

    Blank, comment and short rows do not, and nor does a header that is only repeated.
    """
    found = [Stretch([])]
    above_data: list[list[str]] = []
    width = 0  # that of the stretch's data, once it has any
    for row in rows:
        if width and row.cells in above_data:
            continue
        if width and row.is_comment:
            is_header = _is_header_among_data(row, found[-1])
        else:
            is_header = _is_header(row, wanted)
        is_wide_text = row.filled >= width > 0 and not (row.numbers or row.is_comment)
        if is_header or is_wide_text:
            found.append(Stretch([], is_named=is_header))
            above_data = []
            width = 0
        found[-1].rows.append(row)
        if row.has_data and not (row.is_comment or is_header):
            width = width or row.filled
        elif not width:
            above_data.append(row.cells)
    return found
