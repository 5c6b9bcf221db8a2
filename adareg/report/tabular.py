"""A LaTeX table that fits the text of an A4 `article`, without any package.

It gets a smaller font if it has to. Then its texts are wrapped, and at last its columns are split
among several tables. Widths are estimated from those of Computer Modern, and err on the wide side.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import batched
import math
from pathlib import Path
import re

import numpy as np

from pipeline_src.storage.files import write_text

type Row = Sequence[str]
"""Cells that are LaTeX already."""

WIDTH = 323
"""In points: the text's 345, less the indent of a paragraph and some spaces."""
HEIGHT = 560
"""In points, of the text's 598: the most for one `tabular`, which cannot break across pages."""
WRAPPED = 7
"""In ems: text is not wrapped to less."""
LONGEST_FORMULA = 16
"""In ems: a longer one has to break at its operators."""
FOLLOWERS = ("Order", "Published")
"""Columns with these headings stay beside the one before them."""
ATOM = re.compile(r"\$[^$]*\$|\\ensuremath.*|\\[A-Za-z]+(?:\{\})?|\\.|\{.\}|.")
"""What must not be broken."""
EMS = {
    "il.,:;'!": 0.28,
    "fjrstI()[] ": 0.4,
    "cez": 0.45,
    "0123456789/ago": 0.5,
    "+-=<>": 0.78,
    "mwMW%@—": 1.03,
}
"""The widest of each of these kinds of character. Other small letters have 0.56, the rest 0.8."""
SLANT = 0.2
"""In ems: what a letter takes more in a formula."""
SPACED = 0.56
"""In ems: the spaces around a relation."""


@dataclass(frozen=True)
class Font:
    """A size of type."""

    command: str
    em: float
    """In points."""
    line: float
    """The distance between two lines, in points."""
    padding: float
    """On each side of a column, in points."""

    def room(self, n_columns: int) -> float:
        """The ems that the cells of a row have."""
        return (WIDTH - 2 * self.padding * n_columns) / self.em


FONTS = [Font("", 10, 12, 6), Font(r"\small", 9.25, 11, 4), Font(r"\footnotesize", 8.5, 9.5, 3)]


@dataclass(frozen=True)
class Block:
    """Rows between two rules, under a title if they have one."""

    rows: Sequence[Row]
    title: str = ""


def _em(character: str) -> float:
    other = 0.56 if character.islower() else 0.8
    return next((em for kind, em in EMS.items() if character in kind), other)


def _ems(latex: str) -> float:
    """How wide it is at most."""
    maths = "".join(re.findall(r"\$[^$]*\$", latex))
    relations = re.findall(r"[+\-=<>,]|\\(?:[lgn]eq?|to|in|pm|times|cdot|approx|sim)\b", maths)
    letters = re.findall("[A-Za-z]", re.sub(r"\\[A-Za-z]+", "", maths))
    shown = re.sub(r"\^\{-?\d+\}", lambda power: "r" * (len(power[0]) - 2), latex)
    shown = re.sub(r"\\(?:ensuremath|math[a-z]+)", "", shown)
    shown = re.sub(r"\\(?:dim|log|exp|sin|cos|max|min|l?dots)", "mm", shown).replace(r"\|", "1")
    shown = re.sub(r"[\\{}$^_]", "", re.sub(r"\\[A-Za-z]+|\\[^%]", "A", shown))
    return sum(map(_em, shown)) + SPACED * len(relations) + SLANT * len(letters)


def _widths(rows: Sequence[Row]) -> list[float]:
    return [max(map(_ems, column)) for column in zip(*rows, strict=True)]


def fits(rows: Sequence[Row]) -> bool:
    """True if these rows need no wrapping in the smallest font."""
    return sum(widths := _widths(rows)) <= FONTS[-1].room(len(widths))


def _least_width(column: Sequence[str]) -> float:
    widest_atom = max((_ems(atom) for cell in column for atom in ATOM.findall(cell)), default=0)
    head, *cells = column
    widest = max(map(_ems, [*head.split(" "), *cells]))
    return max(min(widest_atom, LONGEST_FORMULA), min(widest, WRAPPED))


def _breakable(word: list[str], width: float) -> str:
    """A word that is too long may break after a sign, or failing that anywhere."""
    if _ems(text := "".join(word)) <= width:
        return text
    pieces: list[list[str]] = [[]]
    for atom in word:
        pieces[-1].append(atom)
        if not atom.isalnum():
            pieces.append([])
    parts = (["".join(piece)] if _ems("".join(piece)) <= width else piece for piece in pieces)
    return r"\allowbreak{}".join(part for own in parts for part in own if part)


def _wrapped(cell: str, width: float, is_flush_right: bool = False) -> str:
    if _ems(cell) <= width:
        return rf"\hfill {cell}" if is_flush_right else cell
    words: list[list[str]] = [[]]
    for atom in ATOM.findall(cell):
        if atom == " ":
            words.append([])
        else:
            words[-1].append(atom)
    ragged = r"\raggedleft " if is_flush_right else r"\raggedright "
    return ragged + " ".join(_breakable(word, width) for word in words)


def _line(cells: Row) -> str:
    is_ragged = cells[-1].startswith(r"\ragged")  # which takes over the usual end of a row
    return " & ".join(cells) + (r" \tabularnewline" if is_ragged else r" \\")


def _tabulars(head: Row, blocks: Sequence[Block], font: Font) -> Iterator[list[str]]:
    """The lines of each, for columns whose least widths fit side by side."""
    rows = [head, *(row for block in blocks for row in block.rows)]
    columns = list(zip(*rows, strict=True))
    natural = widths = _widths(rows)
    if sum(natural) > font.room(len(head)):
        least = list(map(_least_width, columns))
        share = (font.room(len(head)) - sum(least)) / (sum(natural) - sum(least))
        widths = [low + share * (high - low) for low, high in zip(least, natural, strict=True)]
    is_text = [not any(cell.startswith(r"\ensure") for cell in column) for column in columns]
    layout = "".join(
        f"p{{{width:.1f}em}}" if width < whole else "rl"[text]
        for width, whole, text in zip(widths, natural, is_text, strict=True)
    )
    are_flush_right = np.less(widths, natural) & np.logical_not(is_text)

    def titled(title: str) -> str:
        span = min(_ems(title), font.room(1))
        return rf"\multicolumn{{{len(head)}}}{{p{{{span:.1f}em}}}}{{{_wrapped(title, span)}}} \\"

    def line(row: Row) -> str:
        return _line(list(map(_wrapped, row, widths, are_flush_right)))

    body = []
    for block in blocks:
        lines = [titled(block.title)] if block.title else []
        *upper, last = [*lines, *map(line, block.rows)] or [""]
        body += [*upper, f"{last}\n\\hline".lstrip()]
    shares = np.array([list(map(_ems, row)) for row in rows]) / np.maximum(widths, 1)
    height = np.ceil(shares.max(axis=1)).clip(1).sum() + len(body) + 1 - len(rows)
    for part in batched(body, math.ceil(len(body) / math.ceil(height * font.line / HEIGHT))):
        ending = [] if part[-1].endswith(r"\hline") else [r"\hline"]
        begin = [rf"\begin{{tabular}}{{{layout}}}", r"\hline", line(head), r"\hline"]
        yield [*begin, *part, *ending, r"\end{tabular}"]


def _column_groups(rows: Sequence[Row], n_names: int) -> list[list[int]]:
    """The columns of each part of a table. All parts repeat those that name the rows."""
    least = list(map(_least_width, zip(*rows, strict=True)))

    def is_within(columns: list[int], share: float = 1) -> bool:
        return sum(least[column] for column in columns) <= share * FONTS[-1].room(len(columns))

    while n_names and not is_within(list(range(n_names)), 1 - LONGEST_FORMULA / FONTS[-1].room(4)):
        n_names -= 1
    groups = [list(range(n_names))]
    for column in range(n_names, len(least)):
        last = groups[-1]
        if not is_within([*last, column]):
            groups.append(list(range(n_names)))
            if rows[0][column] in FOLLOWERS and len(last) > n_names + 1:
                groups[-1].append(last.pop())
        groups[-1].append(column)
    return groups


def write_latex(path: Path, head: Row, blocks: Sequence[Block], n_names: int = 1) -> None:
    """Write the table. Its first `n_names` columns say which row is which."""
    rows = [head, *(row for block in blocks for row in block.rows)]
    font = next((f for f in FONTS if sum(_widths(rows)) <= f.room(len(head))), FONTS[-1])
    tabulars: list[str] = []
    for group in _column_groups(rows, n_names):
        own = [Block([[row[c] for c in group] for row in b.rows], b.title) for b in blocks]
        tabulars += map("\n".join, _tabulars([head[column] for column in group], own, font))
    text = "\n\\par\\medskip\n".join(tabulars)
    if font.command:
        text = rf"{{{font.command}\setlength{{\tabcolsep}}{{{font.padding}pt}}{text}}}"
    write_text(path, text + "\n")
