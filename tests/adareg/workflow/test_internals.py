"""Each use of Snakemake's internals. A failure here means that Snakemake has changed one."""

import json
from pathlib import Path
import re
import tomllib
from types import SimpleNamespace

from helpers import ROOT, SNAKEMAKE, command
import pytest
import snakemake
import snakemake.benchmark

from adareg.workflow import internals, local

MODULE = """
import json
from adareg.workflow.internals import Internals, ancient

seen = Internals(workflow, rules)

def report_start():
    seen.lift_rate_limit()
    found = {
        "folder": seen.folder.name,
        "copy": open(seen.local_copy("beside.txt")).read(),
        "is_module": seen.is_module,
        "prefixed": seen.prefixed("a"),
        "is_main_process": seen.is_main_process,
        "deployment": sorted(seen.deployment),
        "cores": seen.cores,
        "given": [[path.name for path in seen.given_files], seen.given_config],
        "read": sorted(Path(path).name for path in seen.read_files),
        "executor": seen.executor,
        "rules": [seen.has_rule("make"), seen.has_rule("other")],
        "files": seen.files_of_rule("make"),
        "outputs": sorted(seen.outputs()),
        "pending": [job for job in seen.pending() if job[0]],
        "limiter": workflow.scheduler.job_rate_limiter,
        "corrects": seen.correct_benchmarks(lambda path: (4321.0, 65.0)),
    }
    print("ours starts", json.dumps(found))

def forcing(wildcards):
    if not forced:
        seen.around_the_jobs(report_start, lambda: print("ours ends"))
        forced.append(seen.force(seen.prefixed("stale")))
    return [ancient("newer")]

forced = []

rule make:
    input: forcing
    output: "{name,stale|good}"
    log: "{name}.log"
    benchmark: "{name}.tsv"
    shell: "echo made > {output}"
"""
SNAKEFILE = """
configfile: "own.yaml"

onstart:
    print("theirs starts")

onsuccess:
    print("theirs ends")

rule all:
    input: "deep/stale", "deep/good"

module ours:
    snakefile: "module/Snakefile"
    prefix: "deep"

use rule * from ours as ours_*
"""
GROUPED = """
from adareg.workflow.internals import Internals

seen = Internals(workflow, rules)
seen.add_group("kind-1", "kind")
seen.around_the_jobs(lambda: print("has started"), print)
print("is_module", seen.is_module)

rule all:
    input: "a", "b", "c"

rule make:
    output: "{name}"
    group: "kind-1"
    shell: "touch {output}"
"""
INCLUDING = """
include: "grouped.smk"
seen.default_to("all")
"""


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


EVENTS = ["theirs starts", "ours starts", "ours ends", "theirs ends"]


@pytest.mark.parametrize(
    ("executor", "hooks"), [("local", []), ("local", ["--no-hooks"]), ("touch", [])]
)
def test_what_is_read_forced_and_hooked(executor, hooks, tmp_path):
    write(tmp_path, {"Snakefile": SNAKEFILE, "own.yaml": "a: 1", "given.yaml": "b: 2"})
    write(tmp_path, {"module/Snakefile": MODULE, "module/beside.txt": "text"})
    old = ["stale", "good", "stale.tsv", "good.tsv", "newer"]
    write(tmp_path, {f"deep/{name}": "old" for name in old})
    options = ["--executor", executor, "--sdm", "env-modules", "--configfile", "given.yaml"]
    printed = command(*SNAKEMAKE, *hooks, *options, "--config", "cc=3", cwd=tmp_path).stdout

    events = re.findall(r"^\w+ (?:starts|ends)", printed, re.MULTILINE)
    assert events == [e for e in EVENTS if "ours" in e or not hooks]
    assert json.loads(re.search("ours starts (.*)", printed)[1]) == {
        "folder": "module",
        "copy": "text",
        "is_module": True,
        "prefixed": "deep/a",
        "is_main_process": True,
        "deployment": ["env-modules"],
        "cores": 2,
        "given": [["given.yaml"], {"cc": 3}],
        "read": ["given.yaml", "own.yaml"],
        "executor": executor,
        "rules": [True, False],
        "files": ["deep/{name}", "deep/{name}.tsv"],
        "outputs": ["deep/good", "deep/stale"],
        "pending": [[["deep/stale"], ["deep/stale.log"], "deep/stale.tsv"]],
        "limiter": None,
        "corrects": True,
    }
    assert (tmp_path / "deep/good").read_text() == "old"
    if executor == "local":
        assert (tmp_path / "deep/stale").read_text() == "made\n"
        names, values = map(str.split, (tmp_path / "deep/stale.tsv").read_text().splitlines())
        record = dict(zip(names, values, strict=True))
        assert (float(record["max_rss"]), float(record["cpu_time"])) == (4321, 65)


def test_the_default_target_and_the_components_of_a_group(tmp_path):
    write(tmp_path, {"Snakefile": INCLUDING, "grouped.smk": GROUPED})
    options = ["--dry-run", "--executor", "slurm", "--jobs", "9", "--group-components", "kind=3"]
    output = command(*SNAKEMAKE, *options, cwd=tmp_path).output
    assert "is_module False" in output
    assert "has started" not in output
    assert len(re.findall("Group job kind-1", output)) == 1


def test_what_only_saves_time_does_nothing_once_it_is_gone(monkeypatch):
    seen = object.__new__(internals.Internals)
    job = SimpleNamespace(output=["a"], log=["a.log"], benchmark="a.tsv")
    seen.is_module, seen.deployment = False, set()
    seen._workflow = SimpleNamespace(
        executor_plugin=SimpleNamespace(name="local"),
        scheduler=SimpleNamespace(),
        dag=SimpleNamespace(needrun_jobs=lambda: [job] * 10),
    )
    started = []
    monkeypatch.setattr(local, "start_fork_server", lambda: started.append(True))
    monkeypatch.delattr(snakemake.benchmark, "write_benchmark_records")
    local.speed_up(seen)
    assert (started, vars(seen._workflow.scheduler)) == ([], {})

    monkeypatch.setattr(snakemake.benchmark, "write_benchmark_records", print, raising=False)
    del seen._workflow.scheduler
    local.speed_up(seen)
    assert started == [True]


@pytest.mark.parametrize(
    ("version", "change", "said"),
    [
        ("9.99.0", "", "is not tested with Snakemake 9.99.0"),
        ("9.99.0", "del scheduling.JobScheduler.schedule", "has no `JobScheduler.schedule`"),
        ("9.99.0", "del type(workflow).parent_groupids", "has no `parent_groupids`"),
        ("9.3.0", "", "needs Snakemake"),
        ("10.0.0", "", "needs Snakemake"),
    ],
)
def test_a_newer_minor_version_is_taken_if_it_has_the_internals(version, change, said, tmp_path):
    header = f"import snakemake\nsnakemake.__version__ = '{version}'\n"
    header += f"import {internals.SCHEDULER} as scheduling\n{change}\n"
    write(tmp_path, {"Snakefile": header + GROUPED})
    output = command(*SNAKEMAKE, "-n", cwd=tmp_path, expect=int("not tested" not in said)).output
    assert output.count(said) == 1
    assert f"snakemake=={internals.TESTED}" in output


def test_the_pins_allow_the_same_versions():
    allowed = f"snakemake>={internals.TESTED},<10"
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert allowed in project["dependencies"]
    assert allowed in (ROOT / "environment.yml").read_text()


def test_nothing_else_reaches_into_snakemake():
    sources = [*ROOT.glob("adareg/**/*.py"), *ROOT.glob("pipeline_src/**/*.py")]
    importing = [p for p in sources if re.search(r"(?m)^ *(from|import) snakemake", p.read_text())]
    assert importing == [Path(internals.__file__)]
    files = [ROOT / "Snakefile", ROOT / "workflow" / "Snakefile", *ROOT.glob("workflow/rules/*")]
    rules = "\n".join(path.read_text() for path in files)
    assert re.findall(r"(?m)^ *(?:from|import) (\S+)", rules) == ["adareg.workflow.rules"]
    assert re.findall(r"(?<![\w./])(?:workflow|rules)\.\w+", rules) == []
