"""The workflow, through Snakemake itself, in a copy of the project whose path has a space."""

import csv
import os
import re
import shutil
import sys
import zipfile

import imageio_ffmpeg
import pytest
import xarray as xr
import yaml
from helpers import ROOT, adareg, case, command, write_yaml
from test_faults import kill_when

from pipeline_src.settings.document import merge

SNAKEMAKE = [sys.executable, "-m", "snakemake", "--cores", "2"]
OWN = {
    "results": "my results",
    "experiments": {
        "swept": {"case": case(), "sweep": {"alpha": ["1e-8", "1e-2"]}},
        "own": {"case": case({"file": "body.msh"}, None, {"file": "dose.nc"}, 100, rtol_h=2)},
    },
}
OWN_FIGURES = {"figures/own_fields", "figures/own_history"}
SUMMARIES = {"runs.csv", "index.html"}
shares_a_build = pytest.mark.xdist_group("workflow")


class Project:
    def __init__(self, folder):
        self.folder = folder / "a project"
        adareg("init", self.folder)
        shutil.copy(ROOT / "requirements.lock", self.folder)
        # Ahead of the installed package on the path, so that its sources can be edited.
        shutil.copytree(ROOT / "pipeline_src", self.folder / "pipeline_src")
        self.env = {"PYTHONPATH": str(self.folder)}

    def snakemake(self, *arguments, **keywords):
        return command(*SNAKEMAKE, *arguments, cwd=self.folder, env=self.env, **keywords)

    def pending(self, *arguments, config="mine.yaml"):
        """The first output of each job that a run would start, relative to the results."""
        selected = ["--configfile", config] if config else []
        output = self.snakemake("--dry-run", *selected, *arguments).output
        paths = re.findall(r"output: my results/([^,\n]+)", output)
        assert paths or "Nothing to be done" in output
        return {re.sub(r"/run\.nc$|\.png$", "", path) for path in paths}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("built"))
    for name in ("body.msh", "dose.nc"):
        shutil.copy(ROOT / "config" / "examples" / name, project.folder)
    write_yaml(project.folder / "mine.yaml", OWN)
    project.snakemake("--configfile", "mine.yaml")
    return project


@pytest.fixture
def edit(built):
    """Change a file of the built project for the length of one test."""
    originals = {}

    def change(name, content):
        path = built.folder / name
        originals.setdefault(path, path.read_bytes())
        path.write_bytes(content(path.read_bytes()))

    yield change
    for path, original in originals.items():
        path.write_bytes(original)


def config_with(**experiments):
    return lambda _: yaml.safe_dump(merge(OWN, {"experiments": experiments})).encode()


@shares_a_build
def test_an_own_config_builds_only_its_experiments_with_figures_and_a_page(built):
    results = built.folder / "my results"
    assert not (built.folder / "results").exists()
    runs = {path.parent.name for path in results.glob("runs/*/run.nc")}
    assert runs == {"own", "swept__alpha-0.01", "swept__alpha-1e-08"}
    shown = re.findall(r'<img src="([^"]+).png"', (results / "index.html").read_text())
    assert set(shown) == OWN_FIGURES | {"figures/swept_sweep"}
    assert built.pending() == set()


@shares_a_build
def test_respelling_reordering_and_touching_rerun_nothing(built, edit):
    shuffled = merge(OWN, {"experiments": {"swept": {"sweep": {"alpha": [0.01, "1.0e-08"]}}}})
    text = "\ufeff# a comment\n" + yaml.safe_dump(
        shuffled, sort_keys=False, default_flow_style=True
    )
    edit("mine.yaml", lambda _: text.replace("\n", "\r\n").encode())
    for pattern in ("pipeline_src/**/*.py", "workflow/**/*.*", "*.*", "Snakefile"):
        for path in built.folder.glob(pattern):
            path.touch()
    assert built.pending() == set()
    edit("mine.yaml", lambda _: text.encode("utf-16"))
    assert built.pending("--config", "extends=mine.yaml", config=None) == set()


@shares_a_build
def test_a_parameter_reruns_its_solve_and_what_depends_on_it(built, edit):
    expected = {"runs/own"} | OWN_FIGURES | SUMMARIES
    assert built.pending("--config", "experiments={own: {case: {alpha: 10}}}") == expected
    assert built.pending("--config", "experiments={own: {case: {alpha: 1e2}}}") == set()
    edit("mine.yaml", config_with(own={"case": {"adapt": {"theta": 0.4}}}))
    assert built.pending() == expected


@shares_a_build
def test_a_sweep_gains_and_loses_single_runs(built, edit):
    edit("mine.yaml", config_with(swept={"sweep": {"alpha": [1e-8, 1e-4, 1e-2]}}))
    assert built.pending() == {"runs/swept__alpha-0.0001", "figures/swept_sweep"} | SUMMARIES
    edit("mine.yaml", config_with(swept={"sweep": {"alpha": [1e-2]}}))
    assert built.pending() == {"figures/swept_sweep"} | SUMMARIES
    commands = built.snakemake("--dry-run", "--printshellcmds", "--configfile", "mine.yaml").output
    [figure] = [line for line in commands.splitlines() if "adareg figure" in line]
    assert "alpha-0.01" in figure
    assert "alpha-1e-08" not in figure


ALL_RUNS = {"runs/own", "runs/swept__alpha-0.01", "runs/swept__alpha-1e-08"}


@shares_a_build
@pytest.mark.parametrize(
    ("name", "change", "solves"),
    [
        ("pipeline_src/numerics/marking.py", lambda text: text + b"\n# edited", ALL_RUNS),
        ("requirements.lock", lambda text: text.replace(b"\nnumpy==", b"\nnumpy==9"), ALL_RUNS),
        ("body.msh", lambda text: text + b"\n", {"runs/own"}),
        ("dose.nc", lambda text: text + b"\0", {"runs/own"}),
        ("pipeline_src/plots/history.py", lambda text: text + b"\n# edited", set()),
        ("pipeline_src/plots/print.mplstyle", lambda text: text + b"\n# edited", set()),
        ("requirements.lock", lambda text: text.replace(b"matplotlib==", b"matplotlib==9"), set()),
    ],
)
def test_an_edited_file_reruns_the_solves_it_affects(built, edit, name, change, solves):
    edit(name, change)
    pending = built.pending()
    assert pending & ALL_RUNS == solves
    assert pending >= OWN_FIGURES


@shares_a_build
def test_a_bad_config_stops_before_any_job(built, edit):
    edit("mine.yaml", config_with(own={"case": {"degre": 2}}))
    output = built.snakemake("--configfile", "mine.yaml", expect=2).output
    assert re.search(r"mine.yaml:\d+: experiments.own.case.degre: .*`degree`", output)
    assert "Traceback" not in output


@shares_a_build
def test_init_overwrites_nothing(built, edit):
    edit("config/config.yaml", lambda text: text + b"# mine")
    assert "would be overwritten" in adareg("init", built.folder, expect=2).stderr
    assert (built.folder / "config" / "config.yaml").read_text().endswith("# mine")


def test_after_a_kill_the_same_command_finishes_and_a_stopped_run_fails(tmp_path):
    project = Project(tmp_path)
    settings = case(cells=3000, alpha=1e-6, strategy="paper", refine="none", tol_alpha=1e-7)
    figures = {"f": {"kind": "history", "experiments": "a", "caption": "<b>&</b> $(touch x) `y`"}}
    write_yaml(
        project.folder / "a.yaml", {"experiments": {"a": {"case": settings}}, "figures": figures}
    )
    results, arguments = project.folder / "results", ["--configfile", "a.yaml"]
    run = results / "runs" / "a"

    piece = run / "run.nc.partial" / "iteration-000005.nc"
    kill_when(
        [*SNAKEMAKE, *arguments], piece.exists, cwd=project.folder, env=os.environ | project.env
    )
    assert not (run / "run.nc").exists()
    project.snakemake(*arguments)
    assert "Resuming from" in (results / "logs" / "solves" / "a.log").read_text()
    assert "&lt;b&gt;&amp;&lt;/b&gt; $(touch x) `y`" in (results / "index.html").read_text()
    assert not (project.folder / "x").exists()

    limit = "experiments={a: {case: {adapt: {max_iterations: 3}}}}"
    assert "NOT CONVERGED" in project.snakemake(*arguments, "--config", limit, expect=1).output
    assert xr.open_dataset(run / "stopped.nc").sizes["iteration"] == 4
    assert not [*results.glob("runs/a/run.nc"), *results.glob("figures/*"), *results.glob("*.html")]


def test_the_reduced_workflow_with_videos_and_a_report(tmp_path):
    project, arguments = Project(tmp_path), ["--configfile", "config/reduced.yaml"]
    project.snakemake(*arguments)
    results = project.folder / "results-reduced"

    page = (results / "index.html").read_text()
    links = re.findall(r'(?:src|href)="([^#"]+)"', page)
    assert len(links) > 20
    assert all((results / link).is_file() for link in links)
    for name in ("layer_full", "disc_full"):
        frames, _ = imageio_ffmpeg.count_frames_and_secs(results / "videos" / f"{name}.mp4")
        assert frames == xr.open_dataset(results / "runs" / name / "run.nc").sizes["iteration"]
    claims = csv.DictReader((results / "claims.csv").read_text().splitlines())
    verdicts = {row["claim"]: row["verdict"] for row in claims}
    assert verdicts["layer_full_iterations"] == "reproduced"
    assert verdicts["layer_full_vertices"] == "differs"
    assert verdicts["disc_full_iterations"] == "not comparable"

    project.snakemake("--report", "report.zip", *arguments)
    with zipfile.ZipFile(project.folder / "report.zip") as report:
        assert sum(name.endswith(".png") for name in report.namelist()) == 7
        assert b"Two of its iterations." in report.read("report/report.html")


def test_the_alpha_example_draws_its_trade_off(tmp_path):
    project = Project(tmp_path)
    small = "experiments={dose: {sweep: {alpha: [100, 1]}, case: {adapt: {rtol_h: 1}}}}"
    project.snakemake(
        "dose", "--configfile", "config/examples/choosing_alpha.yaml", "--config", small
    )
    results = project.folder / "results-choosing-alpha"
    tight, loose = (xr.open_dataset(results / f"runs/dose__alpha-{a}/run.nc") for a in (1, 100))
    assert tight.misfit < loose.misfit
    assert tight.control_norm > loose.control_norm
    assert (results / "figures" / "tradeoff.pdf").is_file()
