"""What all kinds of data are held to: one variable, the domain's units, and no gaps in it."""

from collections import defaultdict
from collections.abc import Callable
import re

import numpy as np

from adareg.errors import Unusable
from adareg.geometry.arrays import point_text
from adareg.readers.data.support import Support
from pipeline_src.errors import warn

OTHER_UNITS = 9.5
"""Data that is this many times as wide as the domain is probably in other units."""

Explain = Callable[[np.ndarray], Unusable | None]
"""Where a file has the missing value at a point, if the reader can tell."""


def listed(items: list[str]) -> str:
    """For a message. A long list is cut short."""
    return ", ".join(items if len(items) < 20 else [*items[:9], "…", items[-1]])


def chosen(candidates: list[str], variable: str | None) -> str:
    """The candidate that the user has named, in any letter case, or else the only one."""
    alike = [name for name in candidates if variable is None or name.lower() == variable.lower()]
    if variable in candidates or len(alike) == 1:
        return variable if variable in candidates else alike[0]
    if not candidates:
        raise Unusable("has no values beside the coordinates. Add them.")
    raise Unusable(f"set it to one of: {listed(candidates)}.", key="variable")


def vectors_among(candidates: list[str], variable: str | None, dim: int) -> list[list[str]]:
    """The sets of names that are the components of one vector, as U_x, U:0, Ux and x-U are."""
    stem = re.escape(variable) if variable else ".+?"
    by_stem = defaultdict(list)
    for axis, letter in enumerate("xyz"[:dim]):
        after = rf"({stem})(?:[ _.:-]?{letter}|[_.:]{axis}|[ _]{'uvw'[axis]})"
        for name in candidates:
            if found := re.fullmatch(rf"(?i){after}|{letter}[ _-]({stem})", name):
                by_stem[(found[1] or found[2]).lower()].append((axis, name))
    whole = (own for own in by_stem.values() if [axis for axis, _ in own] == list(range(dim)))
    return [[name for _, name in own] for own in whole]


def chosen_component(candidates: list[str], variable: str | None, axis: int, dim: int) -> str:
    """The name of one component of the vector that is meant."""
    if len(found := vectors_among(candidates, variable, dim)) != 1:
        raise Unusable(
            "must name one vector, with components such as U_x and U_y, but the file has: "
            f"{', '.join(candidates[:20])}. Or give `velocity` a list, with a field for each.",
            key="variable",
        )
    return found[0][axis]


def check_units(widths: np.ndarray, support: Support) -> None:
    """Warn if data of these widths is far wider than the domain."""
    if (ratio := (widths / np.ptp(support.box, axis=0)).min()) > OTHER_UNITS:
        warn(
            f"the data is {ratio:.3g} times as wide as the domain, so little of it is used. "
            "Check that both are in the same units."
        )


def refuse_missing_inside(
    missing: np.ndarray, support: Support, explain: Explain | None = None
) -> None:
    """`missing` holds the points (point, dim) that have no value."""
    if len(missing) and len(inside := missing[support.contains(missing)]):
        raise (explain and explain(inside[0])) or Unusable(
            f"{len(inside)} value(s) are missing, the first at {point_text(inside[0])}, which is "
            f"in {support.name}. Fill them in, with 0 if nothing is wanted there."
        )


def not_covering(support: Support, point: np.ndarray) -> Unusable:
    """The error for data that has nothing near a point where it is needed."""
    return Unusable(
        f"the data does not cover {support.name}: it has nothing near {point_text(point)}. "
        "Extend it, or check the units."
    )


def warn_of_extension(support: Support, point: np.ndarray) -> None:
    """Warn that the nearest values stand in for missing ones at the edge."""
    warn(
        f"the data stops short of the edge of {support.name}, as at {point_text(point)}. "
        "Its nearest values hold there."
    )
