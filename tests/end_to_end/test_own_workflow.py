"""The workflow among a user's own rules, as a module, and in another place."""

import os
import re
import shutil

from helpers import ROOT, Project, adareg, case, command, conda_launcher, snakemake, write_yaml
import pytest
import xarray as xr

TABLE = "x,d\n0,1\n1,2\n"
GENERAL = case(target={"file": "data/d.csv"}, cells=4) | {"equation": {"reaction": 1}}
CONFIG = {
    "experiments": {"a": {"case": GENERAL}},
    "figures": {"f": {"kind": "history", "experiments": "a", "caption": "Mine *alone*."}},
}
OWN_RULES = """
onstart:
    print("my own start")

rule tally:
    input: {run_files}("a")
    output: update("tally.txt")
    shell: "echo solved >> {{output}}"

rule folder:
    input: "{run}"
    output: directory("mine")
    shell: "mkdir {{output}} && touch {{output}}/file"
"""


def jobs(output):
    """The rules of the jobs that Snakemake lists."""
    return set(re.findall(r"^ *(?:local)?rule (\w+):", output, re.MULTILINE))


def with_data(project):
    (project.folder / "data").mkdir()
    (project.folder / "data" / "d.csv").write_text(TABLE)
    write_yaml(project.folder / "a.yaml", CONFIG)
    return project


@pytest.fixture
def project(tmp_path):
    return with_data(Project(tmp_path))


def test_a_users_outputs_and_handlers_are_left_alone(project):
    run = "results/runs/a/run.nc"
    with (project.folder / "Snakefile").open("a") as snakefile:
        snakefile.write(OWN_RULES.format(run=run, run_files="run_files"))
    build = ["tally", "folder", "--notemp", "--configfile", "a.yaml"]
    assert "my own start" in project.snakemake(*build).output
    project.snakemake("--force", run, *build)
    assert (project.folder / "tally.txt").read_text() == "solved\n" * 2
    assert (project.folder / "mine" / "file").exists()
    assert xr.load_dataset(project.folder / run).status == "converged"


def test_results_stand_in_a_copy_whatever_its_time_stamps(tmp_path):
    project = with_data(Project(tmp_path, with_sources=True))
    shutil.copy(ROOT / "config" / "examples" / "body.msh", project.folder / "data")
    for name, text in ("one", TABLE), ("two", TABLE.replace("2", "3")):
        (project.folder / name).mkdir()
        (project.folder / name / "d.csv").write_text(text)
    on_mesh = case({"file": "data/body.msh"}, None, {"expression": "1"}, 100, rtol_h=2)
    swept = {"case": GENERAL, "sweep": {"target.file": ["one/d.csv", "two/d.csv"]}}
    config = {"experiments": {"a": {"case": GENERAL}, "b": {"case": on_mesh}, "c": swept}}
    write_yaml(project.folder / "a.yaml", config | {"figures": CONFIG["figures"]})
    project.snakemake("a", "b", "c", "--configfile", "a.yaml")

    project.folder = project.folder.rename(tmp_path / "elsewhere")
    project.env = {"PYTHONPATH": str(project.folder)}
    files = sorted((project.folder / "results").rglob("*.*"), key=os.path.getmtime)
    for age, path in enumerate(files):  # the reverse of the order in which they were made
        os.utime(path, (1e9 - age, 1e9 - age))
    for _ in ("with Snakemake's records", "without"):
        planned = project.snakemake("a", "b", "c", "--dry-run", "--configfile", "a.yaml").output
        assert "Nothing to be done" in planned
        shutil.rmtree(project.folder / ".snakemake")

    spectrum = "results/spectra/a.nc"
    assert jobs(project.snakemake(spectrum, "--configfile", "a.yaml").output) == {"spectrum"}
    alone = adareg("spectrum", project.folder / "results/runs/a/run.nc", expect=2)
    assert "name its case with --case" in alone.stderr


@pytest.mark.parametrize("prefix", ["", "deep/down"])
def test_as_a_module_it_builds_and_reruns_exactly(project, tmp_path, prefix):
    folder = tmp_path / "theirs"
    shutil.copytree(project.folder / "data", folder / ("config/data" if prefix else "data"))
    results = os.path.join(prefix, "results")
    (folder / "config").mkdir(exist_ok=True)
    (folder / "Snakefile").write_text(f"""
configfile: "config/all.yaml"

rule mine:
    input: "tally.txt", "{results}/index.html"

module adareg:
    snakefile: "{project.folder}/workflow/Snakefile"
    config: config["control"]
    {f'prefix: "{prefix}"' if prefix else ""}

use rule * from adareg as adareg_*
{OWN_RULES.format(run=f"{results}/runs/a/run.nc", run_files="adareg.run_files")}""")

    def build(*arguments, expect=0, **changes):
        experiments = {"a": {"case": GENERAL | changes}}
        config = {"control": CONFIG | {"experiments": experiments}, "samples": ["other"]}
        write_yaml(folder / "config" / "all.yaml", config)
        return snakemake(*arguments, cwd=folder, expect=expect).output

    assert "my own start" in build()
    assert "figures/f.png" in (folder / results / "index.html").read_text()
    assert (folder / "results").exists() == (not prefix)
    assert "Nothing to be done" in build("--dry-run", "adareg_all", "adareg_a")
    assert not (folder / "mine").exists()

    remade = {"adareg_solve", "adareg_figure", "adareg_runs_table", "adareg_page"}
    assert jobs(build("--dry-run", alpha=1e-3)) == remade | {"tally", "mine"}
    assert "degre: unknown key" in build(degre=2, expect=2)
    build(adapt={"max_iterations": 0}, expect=1)
    assert not (folder / results / "figures" / "f.png").exists()
    assert (folder / "tally.txt").read_text() == "solved\n"


def test_resources_that_a_user_sets_can_double_with_each_retry(project):
    [advice] = re.findall(r'"(solve:mem_mb=.*?)"', (ROOT / "docs" / "workflow.md").read_text())
    run = project.folder / "results" / "runs" / "a"
    run.mkdir(parents=True)
    (run / "run.nc.partial").write_text("not a folder, so the solve cannot write")
    arguments = ["--set-resources", advice, "--retries", "2", "--configfile", "a.yaml"]
    output = project.snakemake(*arguments, expect=1).output
    tries = re.findall(r"^localrule solve:.*?mem_mb=(\d+)", output, re.MULTILINE | re.DOTALL)
    assert tries == ["16000", "32000", "64000"]


def test_the_conda_launcher_runs_the_sources_that_it_is_pointed_to(tmp_path):
    project = Project(tmp_path, with_sources=True)
    launcher = conda_launcher(ROOT / "workflow", tmp_path)
    arguments = project.folder / "adareg" / "cli" / "arguments.py"
    arguments.write_text(arguments.read_text().replace("print the version", "EDITED"))
    package = {"ADAREG_PACKAGE": str(project.folder / "adareg")}
    assert "EDITED" in command(launcher, "--help", env=package).stdout


def test_the_command_in_a_users_rule_is_no_fork(project):
    project.env = {}  # with a fork server of its own
    write_yaml(project.folder / "c.yaml", case())
    with (project.folder / "Snakefile").open("a") as snakefile:
        snakefile.write("""
rule private:
    output: "private.nc"
    shell: "umask 077 && adareg solve /dev/fd/7 -o {output} 7< c.yaml 2> private.log"
""")
    project.snakemake("all", "private", "--configfile", "a.yaml")
    assert (project.folder / "private.nc").stat().st_mode & 0o777 == 0o600
    assert "This job took" not in (project.folder / "private.log").read_text()
    assert "This job took" in (project.folder / "results/logs/solves/a.log").read_text()
