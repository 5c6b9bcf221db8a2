"""Each published number beside the computed one, with a verdict worked out from the data."""

import json
import math
from pathlib import Path
import re
from typing import Any

from adareg.report.measures import MEASURES
from adareg.report.tables import latex_number, latex_text, write_csv
from adareg.settings.adapt import Adapt
from adareg.settings.case import Case
from adareg.settings.published import Claim
from adareg.settings.sweep import flatten
from adareg.storage.run import Run
from pipeline_src.storage.files import write_text

COLUMNS = ["claim", "statement", "published", "computed", "tolerance", "verdict", "note"]
# They decide whether and how fast a run ends, but not its numbers.
IMMATERIAL = ("solver.", "adapt.max_")
DIGITS = ["Zero", "One", "Two", "Three", "Four", "Five", "Six", "Seven", "Eight", "Nine"]


def edited_settings(published: list[Case], runs: list[Run]) -> list[str]:
    """The keys whose values are not the published ones."""
    expected = [
        flatten(json.loads(case.completed_for(runs[0].dim).to_json())) for case in published
    ]
    # An older run lacks the keys that came later, and had their defaults.
    defaults = flatten({"adapt": Adapt().model_dump(exclude_none=True)})
    actual = [defaults | flatten(run.case) for run in runs]
    keys = sorted(
        {key for case in expected + actual for key in case if not key.startswith(IMMATERIAL)}
    )

    def values(cases: list[dict[str, Any]], keys: list[str]) -> set[str]:
        return {repr([case.get(key) for key in keys]) for case in cases}

    edited = [key for key in keys if values(expected, [key]) != values(actual, [key])]
    return edited or ["sweep"] * (values(expected, keys) != values(actual, keys))


def _deviation(claim: Claim, value: float) -> float:
    if math.isnan(value):
        return math.inf
    if claim.within_factor is None:
        return abs(value - claim.published)
    if value * claim.published <= 0:
        return math.inf
    return max(value / claim.published, claim.published / value)


def judge(claim: Claim, published: list[Case], runs: list[Run]) -> dict[str, Any]:
    computed = math.nan
    obstacle = ""
    if not runs:
        obstacle = f"{claim.experiment} is not in this build"
    elif not all(run.converged for run in runs):
        obstacle = "a run did not converge"
    else:
        if "error" in runs[0].history or claim.measure != "error_order":
            computed = max(
                MEASURES[claim.measure](runs), key=lambda value: _deviation(claim, value)
            )
        if edited := edited_settings(published, runs):
            obstacle = f"the settings were edited: {', '.join(edited)}"
        elif math.isnan(computed):
            obstacle = "the data that it needs is missing or did not converge"
    agrees = _deviation(claim, computed) <= (claim.within_factor or claim.within or 0)
    if claim.within_factor:
        tolerance = f"a factor of {claim.within_factor:g}"
    else:
        tolerance = f"±{claim.within:g}" if claim.within else "exact"
    return {
        "statement": claim.statement,
        "published": claim.published,
        "computed": computed,
        "tolerance": tolerance,
        "verdict": "not comparable" if obstacle else "reproduced" if agrees else "differs",
        "note": obstacle or ("" if agrees else claim.reason),
    }


def _macro(name: str) -> str:
    words = re.sub(r"\d", lambda digit: f"_{DIGITS[int(digit[0])]}_", name)
    return "".join(word.capitalize() for word in re.split(r"[_-]+", words))


def write_claims(
    claims: dict[str, Claim],
    cases: dict[str, list[Case]],
    experiments: dict[str, list[Run]],
    folder: Path,
) -> list[Path]:
    rows = [
        {
            "claim": name,
            **judge(claim, cases[claim.experiment], experiments.get(claim.experiment, [])),
        }
        for name, claim in claims.items()
    ]
    write_csv(folder / "claims.csv", COLUMNS, rows)

    macros = [
        rf"\newcommand{{\{_macro(row['claim'])}{suffix}}}{{{value}}}"
        for row in rows
        for suffix, value in [
            ("", latex_number(row["computed"])),
            ("Published", latex_number(row["published"])),
            ("Verdict", row["verdict"]),
        ]
    ]
    write_text(folder / "claims.tex", "\n".join(macros) + "\n")

    body = [
        f"{latex_text(row['statement'])} & {latex_number(row['published'])} & "
        rf"{latex_number(row['computed'])} & {latex_text(row['tolerance'])} & {row['verdict']} \\"
        for row in rows
    ]
    table = [
        r"\begin{tabular}{p{0.38\linewidth}rrll}",
        r"\hline",
        r"Claim & Published & Computed & Tolerance & Verdict \\",
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
    ]
    write_text(folder / "claims_table.tex", "\n".join(table) + "\n")
    return [folder / name for name in ("claims.csv", "claims.tex", "claims_table.tex")]
