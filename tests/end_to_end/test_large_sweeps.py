"""Sweeps of many runs, of runs that never solved, and options of Snakemake that cannot work."""

import csv
import os
from pathlib import Path
import resource
import shutil

from helpers import Project, adareg, case, solve, write_yaml

from adareg.plots.catalogue import draw
from adareg.plots.style import drawing
from adareg.settings.config import parse_figure
from adareg.storage.run import open_runs
from adareg.workflow.plan import Plan


def few_files():
    resource.setrlimit(resource.RLIMIT_NOFILE, (60, 60))


def test_more_runs_than_open_files_or_than_a_command_line_takes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    formulas = [f"{k} + {' + '.join(['x*1.00000000000000000000001'] * 60)}" for k in range(2)]
    sweep = {"target.expression": formulas, "adapt.theta": [n / 50 for n in range(50)]}
    settings = case(cells=4, target={"expression": 1}, refine="uniform", levels=2)
    config = {"experiments": {"e": {"case": settings, "sweep": sweep}}}
    plan = Plan.load([write_yaml(tmp_path / "c.yaml", config)])
    solve(settings, "one.nc").close()
    for path in plan.run_files(plan.default_runs):
        os.renames(shutil.copy("one.nc", "copy.nc"), path)
    arguments = plan.run_arguments(plan.default_runs)
    assert max(map(len, arguments)) < 2**17 < sum(map(len, arguments))
    (tmp_path / "arguments").write_text("".join(f"{word}\0" for word in arguments))

    for options in ["-o", "runs.csv"], ["--orders", "-o", "orders.csv"]:
        adareg("table", "--arguments", "arguments", *options, preexec_fn=few_files)
    rows = list(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    assert {row["run"]: float(row["adapt.theta"]) for row in rows} == {
        name: run.swept["adapt.theta"] for name, run in plan.runs.items()
    }

    runs = open_runs(list(map(Path, plan.run_files(plan.default_runs))), [])
    for run in runs:
        run.swept = plan.runs[run.name].swept
    with drawing() as figure:
        draw(figure, parse_figure('{"kind": "sweep", "experiments": "e"}'), {"e": runs})
    assert figure.axes[-1].get_label() == "<colorbar>"


def test_a_run_that_never_solved_and_a_rule_for_another_config_hold_nothing_up(tmp_path):
    project = Project(tmp_path)
    (project.folder / "idea.py").write_text(
        "good = lambda step: step.eta_h\nbad = lambda step: 1/0"
    )
    sweep = {"adapt.estimator": ["idea.py:good", "idea.py:bad"]}
    figures = {
        kind: {"kind": kind, "experiments": "e"} for kind in ("sweep", "history", "convergence")
    }
    experiments = {"e": {"case": case(rtol_h=0.3), "sweep": sweep, "keep_stopped": True}}
    experiments["e"] |= {"video": True, "spectra": "final"}
    write_yaml(project.folder / "s.yaml", {"experiments": experiments, "figures": figures})
    with (project.folder / "Snakefile").open("a") as snakefile:
        snakefile.write('\nrule mine:\n input: run_files("other")\n')
    project.snakemake("--configfile", "s.yaml")
    assert (
        "NOT CONVERGED: function_failed"
        in (project.folder / "results/tables/convergence.csv").read_text()
    )
    assert (
        "no experiment `other`"
        in project.snakemake("mine", "--configfile", "s.yaml", expect=1).output
    )


def test_a_case_is_not_solved_again_under_another_name(tmp_path):
    project = Project(tmp_path)
    results = project.folder / "results"

    def solved(experiments, *options):
        shutil.rmtree(results / "logs" / "solves", ignore_errors=True)
        write_yaml(project.folder / "s.yaml", {"experiments": experiments})
        project.snakemake("results/runs.csv", *options, "--configfile", "s.yaml")
        logs = results.glob("logs/solves/*.log")
        return {log.stem for log in logs if "iteration   0" in log.read_text()}

    one = {"case": case(theta=0.5), "sweep": {"alpha": [0.1]}}
    short = {"case": case(max_iterations=1), "keep_stopped": True}
    assert solved({"a": one, "b": short}, "--benchmark-extended") == {"a__alpha-0.1", "b"}
    wider = {"case": case(), "sweep": {"alpha": [0.1], "adapt.theta": [0.5, 0.6]}}
    renamed = {"a": short, "b": wider}
    assert solved(renamed, "--jobs", "2") == {"b__theta-0.6__alpha-0.1"}  # as on a cluster
    assert "Nothing to be done" in (
        project.snakemake("results/runs.csv", "-n", "--configfile", "s.yaml").output
    )
    assert len(solved(renamed, "--forcerun", "solve")) == 3
