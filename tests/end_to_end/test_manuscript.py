"""Every kind of LaTeX file that a build writes, compiled on one page of an A4 `article`."""

import csv
import random
import re
import shutil

from helpers import ROOT, Project, case, command, write_yaml
import pytest

from adareg.report.latex import latex_cell, latex_label
from adareg.report.tabular import Block, write_latex

pytestmark = [
    pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs TeX Live, which .ci/run has"),
    pytest.mark.xdist_group("manuscript"),
]
AWKWARD = "50% of α_h & Ω_2 #1 ~ {σ} ≤ é 日"
IN_MATHS = [*"^_{}x1[*W", r"\alpha", r"\input{x}", r"\frac", r"\hat", r"\mathrm"]
IDEA = """
one_idea = lambda step: step.eta_h
two = lambda step: 2 * step.eta_h
notes = lambda step: {"γ_max": step.all_ranks.max(step.h)}
"""
EVERY_COLUMN = "solves vertices cumulative_unknowns seconds estimator error cost cost_projected"


def compiled(folder, body):
    """pdflatex's exit code and its log."""
    text = f"\\documentclass[a4paper]{{article}}\n\\begin{{document}}\n{body}\n\\end{{document}}\n"
    (folder / "page.tex").write_text(text)
    pdflatex = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "page.tex"]
    code = command(*pdflatex, cwd=folder, expect=None, errors="replace").returncode
    return code, (folder / "page.log").read_text(errors="replace")


def assert_fits(folder, body):
    code, log = compiled(folder, body)
    assert re.findall(r"(?m)^(?:!|Overfull|Missing character).*", log) == []
    assert code == 0


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("manuscript"))
    (project.folder / "idea.py").write_text(IDEA)
    levels = case(cells=8, target="sine", refine="uniform", levels=3) | {"record": "idea.py:notes"}
    estimators = {"adapt.estimator": ["idea.py:one_idea", "idea.py:two"]}
    experiments = {
        "my_ideas": {"case": levels, "sweep": estimators},
        "a_very_long_name_for_an_experiment_that_stops_short_as_well": {
            "case": case(max_iterations=1),
            "keep_stopped": True,
        },
    }
    both = list(experiments)
    labels = {"one_idea": AWKWARD, "two": r"$\alpha_h^0 = 10^{-2}$ twice"}
    figures = {
        "orders_1": {"kind": "convergence", "experiments": "my_ideas", "labels": labels},
        "orders_2": {"kind": "convergence", "experiments": both, "y": ["error", "eta_h", "γ_max"]},
        "few": {
            "kind": "table",
            "experiments": "my_ideas",
            "columns": ["cost", "eta_h", "γ_max"],
            "labels": labels | {"cost": "$J_h$"},
            "published": {"my_ideas": {"cost": 0.25}},
        },
        "many": {"kind": "table", "experiments": both, "columns": ["run", *EVERY_COLUMN.split()]},
    }
    config = {"experiments": experiments, "figures": figures}
    write_yaml(project.folder / "m.yaml", config | {"claims": str(ROOT / "config/published.yaml")})
    targets = [f"results/tables/{name}.tex" for name in figures]
    targets += ["results/numbers.tex", "results/claims_table.tex"]
    project.snakemake(*targets, "--configfile", "m.yaml")
    return project.folder / "results"


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_all_of_them_fit_the_page(results):
    tables = [path.relative_to(results) for path in sorted(results.glob("tables/*.tex"))]
    assert len(tables) == 4
    inputs = [rf"\input{{{path}}}" for path in ["numbers", "claims", "claims_table", *tables]]
    cells = [
        rf"\result{{{row['run']}}}{{{name}}}" for row in rows(results / "runs.csv") for name in row
    ]
    assert_fits(results, "\n\n\\bigskip\n".join([*inputs, r"\DiscFullVertices", *cells]))


def test_tables_use_the_labels_and_have_the_numbers_of_runs_csv(results):
    for name in "orders_1", "few":
        text = (results / f"tables/{name}.tex").read_text()
        assert "idea.py" not in text
        assert r"$\alpha_h^0 = 10^{-2}$ twice" in text
        assert r"50\% of" in text
    listed = {row["run"]: row for row in rows(results / "runs.csv")}
    few = rows(results / "tables/few.csv")
    assert [row["label"] for row in few] == [AWKWARD, r"$\alpha_h^0 = 10^{-2}$ twice"]
    for row in few:
        assert (row["cost"], row["γ_max"]) == (listed[row["run"]]["cost"], "0.03125")
        assert row["cost_published"] == "0.25"
    assert float(few[1]["eta_h"]) == pytest.approx(2 * float(few[0]["eta_h"]), rel=1e-4)
    for name in "orders_2", "many":
        assert "NOT CONVERGED" in (results / f"tables/{name}.tex").read_text()


def test_a_result_is_its_cell_and_an_unknown_one_is_an_error(results):
    stopped, good, _ = rows(results / "runs.csv")

    def typeset(run, column):
        box = rf"\input{{numbers}}\setbox0\hbox{{\result{{{run}}}{{{column}}}}}"
        _, log = compiled(results, box + r"\showboxbreadth99\showboxdepth9\showbox0")
        return "".join(re.findall(r"(?m)^\.+\\O\w+/\S+ (.)$", log)), log

    assert typeset(good["run"], "vertices")[0] == good["vertices"] == "33"
    assert typeset(stopped["run"], "solves")[0] == "2(notconverged)"
    assert "! Package adareg Error: runs.csv has no run" in typeset(good["run"], "cots")[1]


def test_random_tables_and_labels_compile_and_fit(tmp_path):
    dice = random.Random(1)
    pieces = [*AWKWARD, *IN_MATHS, r"$\eta_h$", "M" * 30]

    def text():
        return latex_label("".join(dice.choices(pieces, k=dice.choice([1, 3, 6, 25]))))

    def number():
        return latex_cell(dice.choice([-1, 1]) * 10 ** dice.uniform(-120, 12))

    body = ""
    for index in range(25):
        kinds = dice.choices([text, number], k=dice.randint(1, 14))
        blocks = [
            Block([[kind() for kind in kinds] for _ in range(4)], dice.choice(["", text()]))
            for _ in range(3)
        ]
        write_latex(tmp_path / f"t{index}.tex", [text() for _ in kinds], blocks, dice.randint(0, 1))
        body += f"\\input{{t{index}}}\n\n"
    formulas = ("".join(dice.choices(IN_MATHS, k=dice.randint(1, 6))) for _ in range(3000))
    assert_fits(tmp_path, body + "\n\n".join(latex_label(f"${maths}$") for maths in formulas))
