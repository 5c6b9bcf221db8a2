"""What all kinds of data are held to: one variable, the domain's units, and no gaps in it."""

from collections.abc import Callable
import re

import numpy as np

from adareg.errors import Unusable
from adareg.geometry.arrays import point_text
from adareg.readers.data.support import Support
from pipeline_src.errors import warn

OTHER_UNITS = 9.5
"""Data that is this many times as wide as the domain is probably in other units."""
AXIS_NAMES = [("x", "lon", "longitude"), ("y", "lat", "latitude"), ("z",)]

Explain = Callable[[np.ndarray], Unusable | None]
"""Where a file has the missing value at a point, if the reader can tell."""


def chosen(candidates: list[str], variable: str | None) -> str:
    alike = [name for name in candidates if variable is None or name.lower() == variable.lower()]
    if variable in candidates or len(alike) == 1:
        return variable if variable in candidates else alike[0]
    if not candidates:
        raise Unusable("has no values beside the coordinates. Add them.")
    listed = ", ".join(
        candidates if len(candidates) < 20 else [*candidates[:9], "…", candidates[-1]]
    )
    raise Unusable(f"set it to one of: {listed}.", key="variable")


def component_names(candidates: list[str], variable: str | None, axis: int) -> list[str]:
    """The candidates that name a component of a vector, as U_x, U:0, Ux and x-U do."""
    stem = re.escape(variable) if variable else ".+"
    letter = "xyz"[axis]
    after = rf"{stem}(?:[ _.:-]?{letter}|[_.:]{axis}|[ _]{'uvw'[axis]})"
    pattern = re.compile(rf"{after}|{letter}[ _-]{stem}", re.IGNORECASE)
    return [name for name in candidates if pattern.fullmatch(name)]


def chosen_component(candidates: list[str], variable: str | None, axis: int) -> str:
    if len(found := component_names(candidates, variable, axis)) != 1:
        raise Unusable(
            f"must name one vector, with components such as U_x and U_y, but the file has: "
            f"{', '.join(candidates[:20])}. Or give `velocity` a list, with a field for each.",
            key="variable",
        )
    return found[0]


def check_units(widths: np.ndarray, support: Support) -> None:
    if (ratio := (widths / np.ptp(support.box, axis=0)).min()) > OTHER_UNITS:
        warn(
            f"the data is {ratio:.3g} times as wide as the domain, so little of it is used. Check "
            "that both are in the same units."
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
    return Unusable(
        f"the data does not cover {support.name}: it has nothing near {point_text(point)}. "
        "Extend it, or check the units."
    )


def warn_of_extension(support: Support, point: np.ndarray) -> None:
    warn(
        f"the data stops short of the edge of {support.name}, as at {point_text(point)}. Its "
        "nearest values hold there."
    )
