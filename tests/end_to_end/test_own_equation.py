"""docs/own-equation.md, run as it is written."""

import csv
import re

from helpers import ROOT, adareg, code_blocks, snakemake
import numpy as np
import pytest

from adareg import open_experiment

PAGE = "docs/own-equation.md"
FILES = ["paper.py", "convection.py", "layer.yaml", "study.yaml"]
pytestmark = pytest.mark.xdist_group("own_equation")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("equation") / "study"
    adareg("init", folder)
    texts = code_blocks(PAGE, "python") + code_blocks(PAGE, "yaml")
    for name, text in zip(FILES, texts, strict=True):
        (folder / name).write_text(text)
    return folder


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_papers_scheme_takes_its_70_iterations(study):
    adareg("check", "layer.yaml", cwd=study)
    assert "after 70 iterations" in adareg("solve", "layer.yaml", cwd=study).stdout
    [shown] = (block for block in code_blocks("README.md", "python") if "Scheme" in block)
    assert shown[shown.index("def ") :] in (study / "paper.py").read_text()


def test_convection_gives_the_figure_and_the_table(study):
    snakemake("--configfile", "study.yaml", cwd=study)
    assert (study / "results/figures/adaptive.pdf").is_file()
    table = rows(study / "results/tables/orders.csv")
    names = ["degree", "n_cells", "error", "error_order", "eta_h", "eta_h_order", "effectivity"]
    printed = re.findall(r"(?m)^\| (\d .*) \|$", (ROOT / PAGE).read_text().replace(",", ""))
    computed = [[float(table[n][name]) for name in names] for n in (2, 3, 6, 7)]
    np.testing.assert_allclose(
        [list(map(float, row.split("|"))) for row in printed], computed, 1e-2
    )
    assert [round(row[3], 1) for row in computed[1::2]] == [1, 2]

    data = open_experiment(study / "results", "adaptive")
    last = data.misfit_squared.isel(iteration=data.solves.astype(int) - 1)
    listed = [float(row["misfit_squared"]) for row in rows(study / "results/runs.csv")[:2]]
    np.testing.assert_allclose(listed, last, 1e-4)


def test_spectra_videos_and_the_orders_of_a_recorded_number(study):
    (study / "more.yaml").write_text("""
results: more
experiments:
  e:
    case:
      scheme: convection.py:manufactured
      record: widths.py:widths
      domain: {shape: square, cells: 2}
      alpha: 1e-4
      adapt: {refine: uniform, levels: 3, options: {epsilon: 0.05}}
    spectra: all
    video: true
  standard: {case: layer.yaml, spectra: final}
figures:
  f: {kind: convergence, experiments: e, y: [h_cubed, error]}
""")
    record = "def widths(step): return {'h_cubed': step.all_ranks.max(step.h) ** 3}"
    (study / "widths.py").write_text(record)
    snakemake("--configfile", "more.yaml", cwd=study)
    assert [row["h_cubed_order"] for row in rows(study / "more/tables/f.csv")] == ["", "3", "3"]
    assert all(float(row["condition"]) > 1 for row in rows(study / "more/runs.csv"))
    assert "Nothing to be done" in snakemake("--configfile", "more.yaml", cwd=study).output
    with (study / "convection.py").open("a") as scheme:
        scheme.write("# edited")
    planned = snakemake("--dry-run", "--configfile", "more.yaml", cwd=study).output
    assert re.findall(r"output: more/runs/(\w+)/run\.nc", planned) == ["e"]
