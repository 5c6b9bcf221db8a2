"""docs/own-idea.md, run as it is written."""

import csv
import re
import shutil

from helpers import adareg, code_blocks, snakemake
import numpy as np
import pytest

from adareg import NotConvergedWarning, open_experiment

IDEA, _, AS_DATA, RULE, ARTICLE_RULE = code_blocks("docs/own-idea.md", "python")
[CONFIG] = code_blocks("docs/own-idea.md", "yaml")
[ARTICLE] = code_blocks("docs/own-idea.md", "latex")
OURS = "runs/rules__strategy-tied"
pytestmark = pytest.mark.xdist_group("own_idea")


def build(folder, *arguments, **keywords):
    return snakemake(*arguments, "--configfile", "study.yaml", cwd=folder, **keywords)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("idea") / "study"
    adareg("init", folder)
    (folder / "idea.py").write_text(IDEA)
    (folder / "study.yaml").write_text(CONFIG)
    with (folder / "Snakefile").open("a") as snakefile:
        snakefile.write(RULE + ARTICLE_RULE)
    build(folder, "all", "costs")
    return folder


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_it_gives_the_figure_and_the_orders(study):
    assert (study / "results/figures/rules.pdf").is_file()
    table = rows(study / "results/tables/orders.csv")
    assert [row["degree"] for row in table] == list("11112222")
    for row in table[3], table[7]:
        assert float(row["error_order"]) == pytest.approx(int(row["degree"]), abs=0.05)
    assert float(table[3]["h"]) == pytest.approx(2**0.5 / 32, rel=1e-4)
    assert (study / "results/tables/orders.tex").read_text().count(r"\\") == 9
    assert len([line for line in (IDEA + CONFIG).splitlines() if line]) < 36


def test_the_sweep_is_data(study, monkeypatch, capsys):
    monkeypatch.chdir(study)
    exec(AS_DATA, {})
    # J = ½‖u − d‖² + ½α‖f‖², with ‖sin(πx) sin(πy)‖² = ¼
    c = 4e-4 * np.pi**4
    assert float(capsys.readouterr().out) == pytest.approx((c**2 + c) / 8, rel=2e-3)
    assert [row["adapt.strategy"] for row in rows(study / "costs.csv")] == ["idea.py:tied", "paper"]
    data = open_experiment("results", "rules")
    assert (data.error.count("iteration") == data.solves).all()
    assert data.solves[0] < data.solves[1] / 2
    listed = {row["run"]: row for row in rows(study / "results/runs.csv")}
    assert listed["orders__degree-2"]["degree"] == "2"
    assert float(listed["rules__strategy-tied"]["misfit"]) == pytest.approx(
        data.misfit.values[0], rel=1e-4
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs TeX Live, which .ci/run has")
def test_the_manuscript_compiles_and_follows_a_parameter(study):
    (study / "article.tex").write_text(ARTICLE)
    assert len(ARTICLE.splitlines()) == 10
    build(study, "article.pdf")
    assert "Overfull" not in (study / "article.log").read_text(errors="replace")
    (study / "study.yaml").write_text(CONFIG.replace("share: 0.3", "share: 0.2"))
    planned = build(study, "article.pdf", "--dry-run").output
    (study / "study.yaml").write_text(CONFIG)
    assert "rule article:" in planned


def test_an_edit_solves_its_own_runs_alone_and_planning_runs_nothing(study):
    (study / "helper.py").write_text("raise SystemExit")
    (study / "idea.py").write_text(IDEA + "import helper\n")
    planned = build(study, "--dry-run").output
    assert set(re.findall(r"runs/[\w-]+(?=/case)", planned)) == {OURS}
    assert "helper.py:1: SystemExit" in build(study, expect=1).output
    with pytest.warns(NotConvergedWarning, match=r"strategy-tied \(missing"):
        assert list(open_experiment(study / "results", "rules").cost.isnull()) == [True, False]

    (study / "study.yaml").write_text(CONFIG.replace(', "idea.py:tied"', ""))
    build(study, "results/runs/rules__strategy-paper/run.nc")
    assert list(open_experiment(study / "results", "rules").run) == ["rules__strategy-paper"]
