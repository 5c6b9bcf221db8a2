import csv

from helpers import ROOT, case, solve, solve_short, write_yaml
import pytest

from adareg.report.claims import write_claims
from adareg.settings.published import read_published
from adareg.storage.run import Run
from adareg.workflow.plan import Plan

pytestmark = pytest.mark.quick

SETTINGS = case(cells=5000, strategy="fixed", refine="none")


def claims(folder, run, statement="Effectivity", **claim):
    claim = {"statement": statement, "experiment": "a", "measure": "effectivity", **claim}
    published = {"settings": {"a": {"case": SETTINGS}}, "claims": {"ratio_1": claim}}
    write_claims(
        *read_published(write_yaml(folder / "p.yaml", published)),
        {"a": [Run(run)]} if run else {},
        folder,
    )
    [row] = csv.DictReader((folder / "claims.csv").read_text().splitlines())
    return row


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        ({"published": 4.9, "within": 0.05}, "reproduced"),
        ({"published": 5, "within": 0.05}, "differs"),
        ({"published": 9, "within_factor": 2}, "reproduced"),
        ({"published": 2, "within_factor": 2}, "differs"),
    ],
)
def test_the_verdict_follows_the_data(claim, verdict, tmp_path):
    row = claims(tmp_path, solve(SETTINGS | {"solver": {"method": "direct"}}), **claim)
    assert row["verdict"] == verdict
    assert float(row["computed"]) == pytest.approx(24**0.5, rel=1e-3)
    assert (
        rf"\newcommand{{\RatioOne}}{{\ensuremath{{{row['computed']}}}}}"
        in (tmp_path / "claims.tex").read_text()
    )


@pytest.mark.parametrize(
    ("settings", "note"),
    [
        (SETTINGS | {"alpha": 1e-3}, "edited: alpha"),
        (case(max_iterations=1), "not converge"),
        (None, "not in this"),
    ],
)
def test_other_runs_are_not_comparable(settings, note, tmp_path):
    row = claims(tmp_path, settings and solve_short(settings), published=4.9, within=99)
    assert row["verdict"] == "not comparable"
    assert note in row["note"]


def test_text_stays_text(tmp_path):
    row = claims(tmp_path, None, r"=1+1 & \input{x} 5% α_h", published=1, within=0)
    assert row["statement"].startswith("'=")
    escaped = r"=1+1 \& \textbackslash{}input\{x\} 5\% $\alpha_{\mathrm{h}}$"
    _, _, head, _, line, *_ = (tmp_path / "claims_table.tex").read_text().splitlines()
    assert head == r"Claim & Published & Computed & Tolerance & Verdict \\"
    assert line.removeprefix(r"\raggedright ").startswith(escaped)


def test_the_default_config_has_the_published_settings_and_all_figures():
    plan = Plan.load([ROOT / "config" / "config.yaml"])
    for name, cases in read_published(ROOT / "config" / "published.yaml")[1].items():
        assert [plan.runs[run].case for run in plan.experiments[name]] == cases
    contents = plan.contents(plan.default_experiments)
    assert sum(figure["name"].startswith("fig") for figure in contents["figures"]) == 14
    assert len(contents["videos"]) == 5


def test_the_papers_captions_follow_the_settings():
    edit = {"experiments": {"disc_full": {"case": {"adapt": {"theta": 0.35}}}}}
    figures = Plan.load([ROOT / "config" / "config.yaml"], edit).figures
    assert figures["fig12_disc"].caption.endswith(
        "α = 1e-8; ρ = 0.5; θ = 0.35; tol_α = 1e-5; tol_h = 1e-4; "
        "on a mesh refined adaptively from 32 × 32 squares."
    )
    for figure in figures.values():
        if figure.settings.paper:
            assert all(word in figure.caption for word in ("α = ", "ρ", "θ", "mesh"))
