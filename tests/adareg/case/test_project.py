"""A user's code imports what Python would, and its run depends on the files that it opens."""

from importlib import import_module
import json
import sys

from helpers import ADAREG, adareg, case, command, kill_when, solve, write_yaml
import pytest
import xarray as xr

pytestmark = pytest.mark.quick

HERE = "import pathlib, sys\nHERE = pathlib.Path(__file__).parent\n"
UPDATE = "\ndef f(step):\n return K * step.alpha_h\n"
BY_PATH = """
import importlib.util as util
spec = util.spec_from_file_location("helper", HERE / "src/helper.py")
spec.loader.exec_module(helper := util.module_from_spec(spec))
K = helper.K
"""
# The function's file, how it comes by K, the file that has K, and any other files.
WAYS = {
    "first on sys.path": (
        "idea.py",
        "sys.path.insert(0, str(HERE / 'lib'))\nfrom helper import K",
        "lib/helper.py",
        {"helper.py": "K = 0.9"},
    ),
    "by its path": ("idea.py", BY_PATH, "src/helper.py", {}),
    "by a computed name": ("idea.py", "K = __import__('hel' + 'per').K", "helper.py", {}),
    "from __init__.py": ("pkg/__init__.py", "from .helper import K", "pkg/helper.py", {}),
    "by __all__": (
        "idea.py",
        "from pkg import *\nK = helper.K",
        "pkg/helper.py",
        {"pkg/__init__.py": "__all__ = ['helper']"},
    ),
    "beside a folder of its name": (
        "idea.py",
        "from idea.helper import K",
        "idea/helper.py",
        {"idea/__init__.py": ""},
    ),
    "as data": ("a/idea.py", "K = float((HERE / '../k.txt').read_text()[4:])", "k.txt", {}),
    "by NumPy": ("idea.py", "import numpy\nK = numpy.loadtxt('k.txt', usecols=2)", "k.txt", {}),
}


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return write


def opened(run):
    return set(json.loads(run.attrs["opened_files"])["adapt.strategy"])


@pytest.mark.parametrize(("file", "lines", "holder", "others"), WAYS.values(), ids=WAYS)
def test_an_edit_changes_the_run_and_its_identity(file, lines, holder, others, project, tmp_path):
    project({file: HERE + lines + UPDATE, **others})
    path = list(sys.path)
    runs = []
    for K in 0.1, 0.2, 0.1:  # within one second and of one length, which byte code cannot tell
        project({holder: f"K = {K}"})
        runs.append(solve(case(strategy=f"{file}:f")))
    assert [run.alpha_h_max[1] for run in runs] == [0.1, 0.2, 0.1]
    first, second, third = (run.attrs["identity"] for run in runs)
    assert first == third != second
    assert sys.path == path
    assert not list(tmp_path.rglob("__pycache__"))


def test_a_module_that_the_caller_has_imported_is_read_again(project, tmp_path, monkeypatch):
    project({"idea.py": "from factors import K" + UPDATE, "factors.py": "K = 0.9"})
    monkeypatch.syspath_prepend(tmp_path)
    theirs = import_module("factors")
    project({"factors.py": "K = 0.1"})
    assert solve(case(strategy="idea.py:f")).alpha_h_max[1] == 0.1
    assert sys.modules.pop("factors") is theirs


def test_only_inputs_are_listed(project):
    lines = """
import os, scipy.special, tempfile, ufl
def f(step):
    with open("log.txt", "a") as log, tempfile.TemporaryDirectory() as folder:
        os.system(f"touch {folder}/a")
        open(f"{folder}/a").close(), open("log.txt").close(), open("/proc/stat").close()
    step.by_cell(ufl.cos(step.u))
    try:
        return step.alpha_h * float(open("optional.txt").read())
    except FileNotFoundError:
        return step.alpha_h / 10
"""
    project({"idea.py": lines})
    assert opened(solve(case(strategy="idea.py:f"))) == {"idea.py", "optional.txt"}


def test_a_file_that_changes_during_the_run_is_warned_of(project):
    lines = "import os\ndef f(step):\n os.system('echo >> k'); open('k'); return step.alpha_h / 9"
    project({"idea.py": lines})
    assert "k: changed while" in solve(case(strategy="idea.py:f")).attrs["warnings"]


@pytest.mark.parametrize("is_edited", [False, True])
def test_a_killed_run_keeps_only_what_its_files_still_give(is_edited, project, tmp_path):
    lines = """
import os, time
def f(step):
    if step.number == 4 and os.path.exists("slow"):
        time.sleep(60)
    return step.alpha_h * (float(open("k.txt").read()) if step.number == 2 else 0.5)
"""
    project({"idea.py": lines, "k.txt": "0.5", "slow": ""})
    arguments = [*ADAREG, "solve", write_yaml(tmp_path / "c.yaml", case(strategy="idea.py:f"))]
    kill_when(arguments, (tmp_path / "c.nc.partial/iteration-000004.nc").exists)
    (tmp_path / "slow").unlink()
    project({"k.txt": "0.25" if is_edited else "0.5"})
    assert f"Resuming from iteration {2 if is_edited else 4}" in command(*arguments).stderr
    fresh = solve(case(strategy="idea.py:f"))
    assert xr.load_dataset("c.nc").attrs["identity"] == fresh.attrs["identity"]
    assert xr.load_dataset("c.nc").alpha_h_max.equals(fresh.alpha_h_max)


def test_a_preconditioner_in_python_counts(project, tmp_path):
    options = {"ksp_type": "gmres", "pc_type": "python", "pc_python_type": "own_pc.Scale"}
    settings = case(cells=4, strategy="fixed", refine="none")
    path = write_yaml(tmp_path / "c.yaml", settings | {"solver": {"petsc_options": options}})
    identities = set()
    for factor in 1, 2:
        method = f"def apply(self, pc, x, y): y.array = {factor} * x.array_r"
        project({"own_pc.py": f"class Scale:\n {method}"})
        adareg("solve", path)
        run = xr.load_dataset("c.nc")
        assert list(run.solver) == ["custom"]
        assert list(json.loads(run.attrs["opened_files"])["solver.petsc_options"]) == ["own_pc.py"]
        identities.add(run.attrs["identity"])
    assert len(identities) == 2
