"""What may be wrong with a table that can be read. Each doubt is a warning with its line."""

from itertools import product
import re

import numpy as np

from adareg.readers.data.common import listed
from adareg.readers.tables.cells import AXES
from adareg.readers.tables.table import Table
from pipeline_src.errors import warn

_CODE = r"([-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?)"
_ABSENT = r"(?:missing|no[ _-]?(?:data|reading|value)|fill[ _]?value|null|invalid|undefined)"
DECLARATIONS = (
    rf"{_ABSENT}([a-z_ ]{{0,24}})\W{{0,4}}?{_CODE}",
    rf"(){_CODE}\W+(?:[a-z]+ ){{0,3}}{_ABSENT}",
)
CODES = re.compile(r"-?(99+(\.9+|\.25)?|[67]999|8888|3276[78]|.*e\+[23]\d)")
"""What loggers and archives write for no reading."""
FAR = 3
"""A code is suspect if its distance from the other values is over this multiple of their span."""
OTHER_UNITS = (100, 1000)
"""The ratios of the units of length that get mixed up."""


def declared_missing(table: Table) -> list[float]:
    """The numbers that the text around the data gives for a missing value."""
    texts = product(DECLARATIONS, (row.text[:500].lower() for row in table.block.others))
    found = ((words, float(code)) for pair in texts for words, code in re.findall(*pair))
    # `missing values: 3` only counts them.
    return [code for words, code in found if not 0 <= code < 99 or re.fullmatch(r"_value ?", words)]


def of_rows(table: Table) -> None:
    """Warn of the rows that are passed over or short."""
    for reason in dict.fromkeys(table.block.doubts.values()):
        lines = [str(line) for line, own in table.block.doubts.items() if own == reason]
        warn(f"line {listed(lines)}: {reason}, and is passed over.")
    if table.keeps_places and (short := table.short_rows()):
        lines = [str(table.block.rows[n].line) for n in short]
        warn(f"line {listed(lines)}: has too few cells. Those at its end are taken to be empty.")


def of_values(table: Table, columns: list[np.ndarray]) -> None:
    """Warn of a code for no reading, and of a last row of means. The values come last."""
    values = columns[-1]
    distinct = np.unique(values[np.isfinite(values)])
    ends = np.r_[distinct[:3], distinct[-3:]]  # any other is not far from the rest
    is_code = np.isin(values, [end for end in ends if CODES.fullmatch(f"{end:.7g}")])
    if len(others := values[~is_code & np.isfinite(values)]):
        reach = FAR * max(np.ptp(others), np.abs(others).max() / 10)
        is_far = is_code & ((values < others.min() - reach) | (values > others.max() + reach))
        if len(rows := np.flatnonzero(is_far)):
            lines = listed([str(table.rows()[n].line) for n in rows])
            code = f"{values[rows[0]]:g}"
            warn(
                f"line {lines}: has {code}, far from all other values. "
                f"If it stands for no reading, add the line `# missing_value: {code}` at the top."
            )
    if len(values) > 3 and all(np.isclose(c[-1], c[:-1].mean(), rtol=0.01) for c in columns):
        line = table.rows()[-1].line
        warn(f"line {line}: is the mean of the rows above. If it is no reading, remove it.")


def of_units(axes: dict[str, tuple[str, np.ndarray]], box: np.ndarray) -> None:
    """Warn if the coordinates' units differ, or if the points would fill the mesh in another."""
    units = {unit for unit, _ in axes.values() if re.fullmatch(r"[kcmuµ]?m|ft|in", unit)}
    if len(units) > 1:
        warn(f"has its coordinates in {' and '.join(sorted(units))}, which are not converted.")
    sides = [(x, *box[:, list(AXES).index(axis)]) for axis, (_, x) in axes.items()]
    if not (units and all(np.nanmax(np.abs(x)) > 0 for x, _, _ in sides)):
        return
    for ratio in reversed(OTHER_UNITS):
        if not any(((ratio * x < low) | (ratio * x > high)).any() for x, low, high in sides):
            warn(
                f"has its coordinates in {min(units)}, and they would fit the mesh if they were "
                f"{ratio} times as large. They are not converted, so give them in the mesh's units."
            )
            return
