"""What Snakemake reruns after an edit, and what it leaves alone."""

import re
import shutil

from helpers import ROOT, Project, adareg, case, write_yaml
import pytest
import yaml

from adareg.settings.document import merge

pytestmark = pytest.mark.xdist_group("reruns")  # they share one build

OWN = {
    "results": "my results",
    "experiments": {
        "swept": {"case": case(), "sweep": {"alpha": ["1e-8", "1e-2"]}},
        "own": {"case": case({"file": "body.msh"}, None, {"file": "dose.nc"}, 100, rtol_h=2)},
    },
}
OWN_FIGURES = {"figures/own_fields", "figures/own_history"}
SUMMARIES = {"runs.csv", "index.html"}


class BuiltProject(Project):
    def pending(self, *arguments, config="mine.yaml"):
        """The first output of each job that a run would start, relative to the results."""
        selected = ["--configfile", config] if config else []
        output = self.snakemake("--dry-run", *selected, *arguments).output
        paths = re.findall(r"output: my results/([^,\n]+)", output)
        assert paths or "Nothing to be done" in output
        return {re.sub(r"/run\.nc$|/outcome\.json$|\.png$", "", path) for path in paths}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    project = BuiltProject(tmp_path_factory.mktemp("built"), with_sources=True)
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
        originals.setdefault(path, path.read_bytes() if path.exists() else None)
        path.write_bytes(content(originals[path]))

    yield change
    for path, original in originals.items():
        path.unlink() if original is None else path.write_bytes(original)


def config_with(**experiments):
    return lambda _: yaml.safe_dump(merge(OWN, {"experiments": experiments})).encode()


def test_an_own_config_builds_only_its_experiments_with_figures_and_a_page(built):
    results = built.folder / "my results"
    assert not (built.folder / "results").exists()
    runs = {path.parent.name for path in results.glob("runs/*/run.nc")}
    assert runs == {"own", "swept__alpha-0.01", "swept__alpha-1e-08"}
    shown = re.findall(r'<img src="([^"]+).png"', (results / "index.html").read_text())
    assert set(shown) == OWN_FIGURES | {"figures/swept_sweep"}
    assert built.pending() == set()


def test_respelling_reordering_and_touching_rerun_nothing(built, edit):
    shuffled = merge(OWN, {"experiments": {"swept": {"sweep": {"alpha": [0.01, "1.0e-08"]}}}})
    text = "\ufeff# a comment\n" + yaml.safe_dump(
        shuffled, sort_keys=False, default_flow_style=True
    )
    edit("mine.yaml", lambda _: text.replace("\n", "\r\n").encode())
    for pattern in (
        "pipeline_src/**/*.py",
        "adareg/**/*.py",
        "workflow/**/*.*",
        "*.*",
        "Snakefile",
    ):
        for path in built.folder.glob(pattern):
            path.touch()
    assert built.pending() == set()
    edit("mine.yaml", lambda _: text.encode("utf-16"))
    assert built.pending("--config", "extends=mine.yaml", config=None) == set()


def test_a_parameter_reruns_its_solve_and_what_depends_on_it(built, edit):
    expected = {"runs/own"} | OWN_FIGURES | SUMMARIES
    assert built.pending("--config", "experiments={own: {case: {alpha: 10}}}") == expected
    assert built.pending("--config", "experiments={own: {case: {alpha: 1e2}}}") == set()
    edit("mine.yaml", config_with(own={"case": {"adapt": {"theta": 0.4}}}))
    assert built.pending() == expected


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


@pytest.mark.parametrize(
    ("name", "change", "solves"),
    [
        ("pipeline_src/loop.py", lambda text: text + b"\n# edited", ALL_RUNS),
        ("requirements.lock", lambda text: text.replace(b"\nnumpy==", b"\nnumpy==9"), ALL_RUNS),
        ("requirements.lock", lambda text: text.replace(b"h5py==", b"h5py==9"), ALL_RUNS),
        ("adareg/problems/general/terms/misfit.py", lambda text: text + b"\n# edited", ALL_RUNS),
        ("adareg/readers/meshes/abaqus.py", lambda text: text + b"\n# edited", {"runs/own"}),
        ("adareg/readers/data/netcdf.py", lambda text: text + b"\n# edited", {"runs/own"}),
        ("requirements.lock", lambda text: text.replace(b"\nvtk==", b"\nvtk==9"), {"runs/own"}),
        ("body.msh", lambda text: text + b"\n", {"runs/own"}),
        ("dose.nc", lambda text: text + b"\0", {"runs/own"}),
        ("adareg/plots/history.py", lambda text: text + b"\n# edited", set()),
        ("adareg/plots/print.mplstyle", lambda text: text + b"\n# edited", set()),
        ("requirements.lock", lambda text: text.replace(b"matplotlib==", b"matplotlib==9"), set()),
    ],
)
def test_an_edited_file_reruns_the_solves_it_affects(built, edit, name, change, solves):
    edit(name, change)
    pending = built.pending()
    assert pending & ALL_RUNS == solves
    assert pending >= OWN_FIGURES


def test_an_edit_of_the_help_text_reruns_nothing(built, edit):
    edit("adareg/cli/arguments.py", lambda text: text.replace(b"print the", b"show the"))
    assert built.pending() == set()


def test_a_bad_config_stops_before_any_job(built, edit):
    edit("mine.yaml", config_with(own={"case": {"degre": 2}}))
    output = built.snakemake("--configfile", "mine.yaml", expect=2).output
    assert re.search(r"mine.yaml:\d+: experiments.own.case.degre: .*`degree`", output)
    assert "Traceback" not in output


def test_init_overwrites_nothing(built, edit):
    edit("config/config.yaml", lambda text: text + b"# mine")
    assert "would be overwritten" in adareg("init", built.folder, expect=2).stderr
    assert (built.folder / "config" / "config.yaml").read_text().endswith("# mine")


def test_touching_deletes_nothing_and_renews_nothing(built, edit):
    results = built.folder / "my results"
    before = {path: path.read_bytes() for path in results.rglob("*.*") if path.is_file()}
    edit("mine.yaml", config_with(own={"case": {"alpha": 10}}))
    output = built.snakemake("--touch", "--forceall", "--configfile", "mine.yaml").output
    assert "Touching does not renew" in output
    assert all(path.read_bytes() == content for path, content in before.items())
    assert built.pending() == {"runs/own"} | OWN_FIGURES | SUMMARIES


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("mine.yaml", lambda text: text, set()),
        (
            "mine.yaml",
            config_with(own={"case": {"alpha": 10}}),
            {"runs/own"} | OWN_FIGURES | SUMMARIES,
        ),
        (
            "matplotlibrc",
            lambda _: b"lines.linewidth: 4",
            OWN_FIGURES | {"figures/swept_sweep", "index.html"},
        ),
        ("my results/figures/own_fields.pdf", lambda _: b"", {"figures/own_fields", "index.html"}),
        (
            "my results/runs/own/run.nc",
            lambda data: data[:-99],
            {"runs/own"} | OWN_FIGURES | SUMMARIES,
        ),
    ],
)
def test_results_prove_themselves_without_snakemakes_records(built, edit, name, content, expected):
    shutil.rmtree(built.folder / ".snakemake", ignore_errors=True)
    edit(name, content)
    assert built.pending() == expected
