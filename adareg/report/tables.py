"""CSV and LaTeX in which text stays text."""

from collections.abc import Container, Mapping, Sequence
import csv
import io
import math
from pathlib import Path
import re
from typing import Any

from pipeline_src.storage.files import write_text

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "±": r"$\pm$",
    "×": r"$\times$",
}
_GREEK = {"α": "alpha", "η": "eta", "λ": "lambda", "ρ": "rho", "θ": "theta"}


def number(value: float) -> str:
    """A number for a table, to five digits. It is empty unless it is finite."""
    if not math.isfinite(value):
        return ""
    return f"{value:.0f}" if float(value).is_integer() and abs(value) < 1e7 else f"{value:.5g}"


def write_csv(
    path: Path, columns: list[str], rows: Sequence[Mapping[str, Any]], exact: Container[str] = ()
) -> None:
    """Numbers are rounded to five digits, except in the `exact` columns."""

    def cell(value: str | float, is_exact: bool = True) -> str:
        if not isinstance(value, str):
            return str(value) if is_exact else number(value)
        # A spreadsheet would take these for formulas.
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value

    text = io.StringIO()
    table = [[cell(row.get(name, ""), name in exact) for name in columns] for row in rows]
    csv.writer(text, lineterminator="\n").writerows([map(cell, columns), *table])
    write_text(path, text.getvalue())


def latex_text(text: str) -> str:
    """Text with LaTeX's special characters escaped, and our Greek symbols as maths."""

    def replace(match: re.Match[str]) -> str:
        if match["greek"] is None:
            return _LATEX.get(match[0], match[0])
        index = _GREEK.get(match["index"] or "")
        subscript = rf"\{index}" if index else rf"\mathrm{{{match['index']}}}"
        return rf"$\{_GREEK[match['greek']]}" + (f"_{{{subscript}}}$" if match["index"] else "$")

    pattern = r"(?P<greek>[αηλρθ])(?:_(?P<index>[a-z]+|α))?|."
    return re.sub(pattern, replace, " ".join(text.split()))


def latex_number(value: float, form: str = "") -> str:
    """A number as LaTeX, in this format or else to five digits."""
    text = format(value, form) if form and math.isfinite(value) else number(value)
    mantissa, _, exponent = text.partition("e")
    if not mantissa:
        return "--"
    return rf"\ensuremath{{{mantissa}" + (rf"\times10^{{{int(exponent)}}}}}" if exponent else "}")


def latex_cell(value: str | float, form: str = "") -> str:
    """A text or a number as LaTeX."""
    return latex_text(value) if isinstance(value, str) else latex_number(value, form)


def write_latex(path: Path, layout: str, head: list[str], blocks: list[list[list[str]]]) -> None:
    """A `tabular` of cells that are LaTeX already, with a rule between its blocks of rows."""
    lines = [rf"\begin{{tabular}}{{{layout}}}", r"\hline"]
    for block in [[head], *blocks]:
        lines += [*(" & ".join(row) + r" \\" for row in block), r"\hline"]
    write_text(path, "\n".join([*lines, r"\end{tabular}", ""]))
