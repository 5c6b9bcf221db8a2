"""Whole runs of the workflow."""

import csv
import os
import re
import zipfile

from helpers import SNAKEMAKE, Project, case, kill_when, write_yaml
import imageio_ffmpeg
import xarray as xr

from adareg.workflow.fork_client import usage_in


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
    project.env = {}  # with a fork server of its own
    results = project.folder / "results-reduced"
    project.snakemake("paper", *arguments)
    assert {path.stem for path in results.glob("figures/*")} == {"layer_solution"}
    assert (results / "claims.csv").is_file()
    project.snakemake(*arguments)

    page = (results / "index.html").read_text()
    order = ['id="paper"', 'id="layer_solution"', 'id="figures"', 'id="layer_history"']
    assert sorted(order, key=page.index) == order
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

    # The benchmark of a forked job is that of the fork, and not of the process that waits for it.
    megabytes, _ = usage_in(results / "logs" / "solves" / "layer_full.log")
    benchmark = (results / "logs" / "benchmarks" / "solve" / "layer_full.tsv").read_text()
    [measured] = csv.DictReader(benchmark.splitlines(), delimiter="\t")
    assert float(measured["max_rss"]) == megabytes > 100

    project.snakemake("--report", "report.zip", *arguments)
    with zipfile.ZipFile(project.folder / "report.zip") as report:
        assert sum(name.endswith(".png") for name in report.namelist()) == 7
        assert b"Two of its iterations." in report.read("report/report.html")


def test_the_alpha_example_draws_its_trade_off(tmp_path):
    project = Project(tmp_path)
    small = "experiments={dose: {sweep: {alpha: [100, 1]}, case: {adapt: {rtol_cost: 0.1}}}}"
    project.snakemake(
        "dose", "--configfile", "config/examples/choosing_alpha.yaml", "--config", small
    )
    results = project.folder / "results-choosing-alpha"
    tight, loose = (xr.open_dataset(results / f"runs/dose__alpha-{a}/run.nc") for a in (1, 100))
    assert tight.misfit < loose.misfit
    assert tight.control_norm > loose.control_norm
    assert (results / "figures" / "tradeoff.pdf").is_file()
