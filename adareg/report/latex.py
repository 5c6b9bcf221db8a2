"""Texts and numbers as LaTeX that needs no package, and in which a user's text stays text."""

import math
import re
import unicodedata

from adareg.report.tables import number

_ESCAPED = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after the end of a row, these two would be options of that
    "*": "{*}",
    "…": r"\ldots{}",
}
_GREEK = dict(
    zip(
        "αβγδεϵζηθϑικλμµνξπρϱσςτυφϕχψωΓΔΘΛΞΠΣΥΦΨΩ",
        [
            r"\alpha",
            r"\beta",
            r"\gamma",
            r"\delta",
            r"\varepsilon",
            r"\epsilon",
            r"\zeta",
            r"\eta",
            r"\theta",
            r"\vartheta",
            r"\iota",
            r"\kappa",
            r"\lambda",
            r"\mu",
            r"\mu",
            r"\nu",
            r"\xi",
            r"\pi",
            r"\rho",
            r"\varrho",
            r"\sigma",
            r"\varsigma",
            r"\tau",
            r"\upsilon",
            r"\varphi",
            r"\phi",
            r"\chi",
            r"\psi",
            r"\omega",
            r"\Gamma",
            r"\Delta",
            r"\Theta",
            r"\Lambda",
            r"\Xi",
            r"\Pi",
            r"\Sigma",
            r"\Upsilon",
            r"\Phi",
            r"\Psi",
            r"\Omega",
        ],
        strict=True,
    )
)
_LIKE_LATIN = str.maketrans("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo")
"""These Greek letters have no command."""
_SIGNS = dict(
    zip(
        "±×·≤≥≠≈∞∇∂∫→‖",
        [
            r"\pm",
            r"\times",
            r"\cdot",
            r"\leq",
            r"\geq",
            r"\neq",
            r"\approx",
            r"\infty",
            r"\nabla",
            r"\partial",
            r"\int",
            r"\to",
            r"\|",
        ],
        strict=True,
    )
)
_IN_MATHS = _GREEK | _SIGNS | {"−": "-", "°": r"^\circ", "½": r"\frac12", "⁻": "^-"}
_IN_MATHS |= {digit: f"^{unicodedata.digit(digit)}" for digit in "⁰¹²³⁴⁵⁶⁷⁸⁹"}
_LETTERS = "ßæÆœŒøØłŁ–—‘’“”"
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
"""These two are what the default fonts have beyond ASCII."""
_COMMANDS = {
    **dict.fromkeys([*_GREEK.values(), *_SIGNS.values()], "a"),
    **dict.fromkeys(
        [
            r"\le",
            r"\ge",
            r"\ell",
            r"\in",
            r"\sim",
            r"\ast",
            r"\circ",
            r"\prime",
            r"\{",
            r"\}",
            r"\%",
            r"\_",
        ],
        "a",
    ),
    **dict.fromkeys(
        [
            r"\,",
            r"\;",
            r"\dim",
            r"\log",
            r"\exp",
            r"\sin",
            r"\cos",
            r"\max",
            r"\min",
            r"\sum",
            r"\dots",
        ],
        "c",
    ),
    **dict.fromkeys([r"\mathrm", r"\mathbf", r"\mathit", r"\mathsf", r"\mathtt", r"\mathcal"], "F"),
    **dict.fromkeys([r"\hat", r"\bar", r"\tilde", r"\dot", r"\vec", r"\sqrt", r"\overline"], "G"),
    r"\frac": "H",
}
"""Those that a label may use, each with its part in the grammar below."""
_GRAMMAR = [
    (r"\{[abcfs]*\}", "b"),
    (r"F[ab]", "f"),
    (r"G[ab]|H[ab][ab]", "c"),
    (r"[abcf](_[abf](\^[abf])?|\^[abf](_[abf])?)(?![_^])", "s"),
]
"""a is a symbol and b a group. Without braces, f can be an index but no argument, and c neither.
s has indices already."""


def _character(character: str) -> str:
    if character in _IN_MATHS:
        return f"${_IN_MATHS[character]}$"
    has_accent = re.fullmatch(f"[A-Za-z][{_ACCENTS}]", unicodedata.normalize("NFD", character))
    if (character.isascii() and character.isprintable()) or character in _LETTERS or has_accent:
        return _ESCAPED.get(character, character)
    return f"(U+{ord(character):04X})"  # LaTeX would stop at it


def latex_text(text: str) -> str:
    """Text with LaTeX's special characters escaped, and symbols such as α_h as maths."""

    def replace(match: re.Match[str]) -> str:
        if not (index := match["index"]):
            return _character(match[0])
        subscript = _GREEK.get(index, rf"\mathrm{{{index}}}")
        return f"${_GREEK[match[0][0]]}_{{{subscript}}}$"

    plain = unicodedata.normalize("NFC", re.sub(r"\s+", " ", text)).translate(_LIKE_LATIN)
    return re.sub(r"[αηλρθ]_(?P<index>[a-z]{1,8}(?![a-z])|α)|.", replace, plain)


def _is_plain_maths(formula: str) -> bool:
    """True if it has only known commands, and LaTeX will take it."""

    def part(token: str) -> str:
        is_symbol = re.fullmatch(r"[A-Za-z0-9+\-=<>()\[\]|/.,:;!*]", token)
        return "a" if is_symbol else token if token in "{}_^" else _COMMANDS.get(token, "?")

    shape = "".join(map(part, re.findall(r"\\[A-Za-z]+|\\.|\S", formula)))
    shape = "a" + shape if shape.startswith(("^", "_")) else shape
    for _ in range(len(shape)):
        for pattern, replacement in _GRAMMAR:
            shape = re.sub(pattern, replacement, shape)
    return bool(re.fullmatch("[abcfs]+", shape))


def latex_label(label: str) -> str:
    """A label of a figure. What stands between dollars is maths, if it is plain maths."""
    parts = re.split(r"\$([^$]*)\$", " ".join(label.split()))
    formulas = [
        "".join(f"{_GREEK[c]} " if c in _GREEK else c for c in formula) for formula in parts[1::2]
    ]
    if not all(map(_is_plain_maths, formulas)):
        return latex_text(label)
    parts[0::2] = map(latex_text, parts[0::2])
    parts[1::2] = (f"${formula}$" for formula in formulas)
    return "".join(parts)


def latex_number(value: float, form: str = "") -> str:
    """A number as LaTeX, in this format or else to five digits."""
    text = format(value, form) if form and math.isfinite(value) else number(value)
    mantissa, _, exponent = text.partition("e")
    if not mantissa:
        return "--"
    power = rf"{{\times}}10^{{{int(exponent)}}}" if exponent else ""
    return rf"\ensuremath{{{mantissa}{power}}}"


def latex_cell(value: str | float, form: str = "") -> str:
    """A text or a number as LaTeX."""
    return latex_text(value) if isinstance(value, str) else latex_number(value, form)
