"""What a cell of a table may hold: a number in any locale, or the name of a column."""

import re

from adareg.errors import Unusable

MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf", "--"}
MISSING |= {"#div/0!", "#value!", "#ref!", "#num!", "#name?"}  # a spreadsheet's errors
NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?")
WITH_UNIT = re.compile(
    rf"[<>~$€£]? ?(?P<number>{NUMBER.pattern})(?P<unit>\s*(?:[%°‰]|[^\W\d]).{{0,11}})?"
)
LEADING_NUMBER = re.compile(r"[<>≤≥~≈$€£(\[ ]*[-+]?[.,]?\d")
DATE = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}|\d{1,2}:\d\d|\d{8}[t ]\d|(19|20)\d\d[-/][wq]?\d\d?$"
    r"|\d\d?/(19|20)\d\d$"
    r"|\d{1,4}\.?[- /]?(jan|feb|m[aä]r|apr|ma[iy]|ju[nl]|aug|sep|o[ck]t|nov|de[cz])"
)
"""How a date or a time of day begins, in lower case."""
AXES = {
    "x": ("x", "lon", "longitude", "long", "lng", "easting"),
    "y": ("y", "lat", "latitude", "northing"),
    "z": ("z",),
}
"""The names of each coordinate, the most certain first."""
_SUFFIX = re.compile(r"[ _/]+(?:in )?([kcmuµ]?m|ft|deg)$")
_FORTRAN = re.compile(r"(?<=[\d.])d(?=[-+]\d+$)")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?")
    for mark, other in (".,", ",.")
}
_SPACED_GROUPS = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(?!\d))")
_COMPONENT = re.compile(r"(?<=\w)\[([012ijkxyzXYZ])\]")
# As Fluent, STAR-CCM+, CGNS, Tecplot and ParaView name them: x-coordinate, Position[X], Points:0.
_PLACE = "(?:coord(?:inate)?s?|pos(?:ition)?|points?|location|centroid|centre|center)"
_COORDINATE = re.compile(rf"([xyz])[ _-]?{_PLACE}|{_PLACE}[ _.:-]?([xyz]|(?<=[_:])[012])")


def tidy(text: str) -> str:
    """A cell in lower case, without the spaces between thousands and with a plain exponent."""
    return _FORTRAN.sub("e", _SPACED_GROUPS.sub("", text.lower().replace("\u2212", "-")))


def is_number(text: str) -> bool:
    """True for a cell that is a number, with either decimal mark."""
    return bool(NUMBER.fullmatch(text) or NUMBER.fullmatch(tidy(text)))


def unit_in(name: str) -> str:
    """The unit in a column's name, as in `x (km)` or `x_km`."""
    found = re.search(r"[(\[]([^)\]]{1,12})[)\]]", name) or _SUFFIX.search(name.lower())
    return found[1].strip().lower() if found and not _COMPONENT.search(name) else ""


def column_name(text: str) -> str:
    """In lower case and without units. COMSOL's `T (K) @ t=1` is `t@t=1`, and `U[j]` is `u:1`."""
    name, at, step = text.partition("@")
    name = _COMPONENT.sub(lambda found: f":{'012ijkxyzXYZ'.index(found[1]) % 3}", name)
    name = re.sub(r"\s*[(\[].*", "", name.lower()).strip("#% ") + at + step.strip().lower()
    if coordinate := _COORDINATE.fullmatch(name):
        return "xyz"["xyz012".index(coordinate[1] or coordinate[2]) % 3]
    return name


def with_axes(row: list[str]) -> list[str]:
    """The `column_name` of each cell, where x, y and z stand for any name of a coordinate."""
    names = list(map(column_name, row))
    bare = [column_name(_SUFFIX.sub("", name)) for name in names]
    for axis, aliases in AXES.items():
        for known in (names, bare):
            if axis in names:
                break
            alias = next((alias for alias in aliases if alias in known), None)
            names = [axis if own == alias else name for name, own in zip(names, known, strict=True)]
    return names


def decimal_mark(cells: list[tuple[int, str]], delimiter: str) -> str:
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
            f"`{point}` has a decimal point, "
            f"but `{comma}` on line {other_line} has a decimal comma. Use one of them.",
            line=line,
        )
    if doubtful := marked[","] or (delimiter == ";" and marked["."]):
        line, text = doubtful[0]
        raise Unusable(
            f"`{text}` could have a decimal mark or a thousands separator. "
            "Save the file with another number of decimals.",
            line=line,
        )
    return "."
