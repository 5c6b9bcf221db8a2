"""Builds whose runs use a user's code, and configs that come by other ways than --configfile."""

import shutil

from helpers import Project, case, write_yaml
import pytest
import xarray as xr

from adareg import NotConvergedWarning, open_experiment

IDEA = """
import os, pathlib
def f(step):
    if "REFUSE" in os.environ:
        raise OSError("no licence")
    return step.alpha_h * float(pathlib.Path(__file__).with_name("k.txt").read_text())
"""
RUN = "results/runs/e/run.nc"


@pytest.fixture
def study(tmp_path):
    study = Project(tmp_path)
    (study.folder / "idea.py").write_text(IDEA)
    (study.folder / "k.txt").write_text("0.1")
    return study


def configure(study, **experiment):
    experiment = {"case": case(cells=8, alpha=1e-2, strategy="idea.py:f")} | experiment
    write_yaml(study.folder / "s.yaml", {"experiments": {"e": experiment}})


def build(study, *targets, **keywords):
    return study.snakemake(*targets, "--configfile", "s.yaml", **keywords).output


def stored(study):
    return xr.load_dataset(study.folder / RUN)


def test_a_data_file_of_the_code_reruns_it_wherever_the_project_is(study):
    configure(study)
    build(study, "results/runs.csv")
    study.folder = study.folder.rename(study.folder.with_name("moved"))
    assert "Nothing to be done" in build(study, "results/runs.csv")
    (study.folder / "k.txt").write_text("0.2")
    build(study, "results/runs.csv")
    assert stored(study).alpha_h_max[1] == 0.2
    assert open_experiment(study.folder / "results", "e").status == "converged"
    assert "Nothing to be done" in build(study, "results/runs.csv")


def test_a_stale_run_is_missing_from_its_experiment(study):
    configure(study, sweep={"degree": [1, 2]})
    build(study, "results/runs.csv")
    (study.folder / "k.txt").write_text("0.2")
    build(study, "results/runs/e__degree-1/run.nc")
    with pytest.warns(NotConvergedWarning):
        statuses = open_experiment(study.folder / "results", "e").status
    assert list(statuses) == ["converged", "missing"]


@pytest.mark.parametrize("keep_stopped", [False, True])
def test_a_failure_is_not_replayed_once_its_cause_has_gone(keep_stopped, study):
    configure(study, keep_stopped=keep_stopped)
    study.env["REFUSE"] = "1"
    build(study, "results/runs.csv", expect=int(not keep_stopped))
    del study.env["REFUSE"]
    build(study, "results/runs.csv")
    assert stored(study).attrs["status"] == "converged"
    assert "function_failed" not in (study.folder / "results/runs.csv").read_text()


@pytest.mark.parametrize("file", ["idea.py", "k.txt"])
def test_an_edit_during_the_build_fails_it(file, study):
    configure(study)
    with (study.folder / "Snakefile").open("a") as snakefile:
        snakefile.write(f'\nrule edit:\n input: run_files("e")\n shell: "echo >> {file}"\n')
    assert f"these are stale: {RUN}" in build(study, "edit", expect=1)


def test_a_table_follows_the_labels_of_a_sweep(study):
    (study.folder / "other.py").write_text(IDEA.replace("def f", "def g"))
    for folder in "old", "new":
        (study.folder / folder).mkdir()
        for name in "idea.py", "k.txt":
            shutil.copy(study.folder / name, study.folder / folder)
        configure(study, sweep={"adapt.strategy": [f"{folder}/idea.py:f", "other.py:g"]})
        build(study, "results/runs.csv")
        shutil.rmtree(study.folder / ".snakemake")
        assert f"{folder}/idea.py:f" in (study.folder / "results/runs.csv").read_text()


def test_a_configfile_directive_is_obeyed_or_refused(study):
    configure(study)
    (study.folder / "theirs.yaml").write_text("samples: [a, b]")
    snakefile = study.folder / "Snakefile"
    rules = snakefile.read_text()
    snakefile.write_text(f'configfile: "theirs.yaml"\nconfigfile: "s.yaml"\n{rules}')
    planned = study.snakemake("--dry-run").output
    assert RUN in planned
    assert "layer_full" not in planned
    snakefile.write_text(f'{rules}\nconfigfile: "s.yaml"\n')
    assert "Put it above `include:`" in study.snakemake("--dry-run", expect=2).output
