"""`./run`, a DOLFINx that will not do, and the folder that a referee gets.

scripts/install-check installs for real. Here the installers are stand-ins.
"""

import os
import re
import shutil
import sys
from zipfile import ZipFile

from helpers import ROOT, SNAKEMAKE, adareg, case, command, solve, write_yaml
import pytest

from adareg import dolfinx_check
from pipeline_src.storage.versions import revision

INSTALLER = """#!/bin/bash
[[ $1 == --version ]] && exit
echo "$@" >>"$CALLS"
mkdir -p "$4/bin"
cp /bin/true "$4/bin/python"
printf '#!/bin/sh\\nexit $UV_EXIT\\n' >"$4/bin/uv"
chmod +x "$4/bin/uv"
exit "$INSTALLER_EXIT"
"""


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    folder = tmp_path_factory.mktemp("template")
    adareg("init", folder)
    return folder


class Machine:
    """A folder from `adareg init`, where there is a stand-in for micromamba and no Python."""

    def __init__(self, template, folder):
        self.project = shutil.copytree(template, folder / "study")
        self.calls = folder / "calls"
        self.calls.touch()
        (programs := folder / "bin").mkdir()
        for name in ("micromamba", "python3", "python3.12", "python3.13"):
            (programs / name).write_text(INSTALLER if name == "micromamba" else "#!/bin/false")
            (programs / name).chmod(0o755)
        self.env = {"PATH": f"{programs}:/usr/bin:/bin", "PYENV_ROOT": str(folder)}
        self.env |= {"CALLS": str(self.calls), "UV_EXIT": "0", "INSTALLER_EXIT": "0"}
        self.env |= {"ADAREG_VENV": "", "ADAREG_PYTHON": ""}

    def run(self, expect=0, **variables):
        result = command(
            self.project / "run", "echo", "ran", env=self.env | variables, expect=expect
        )
        assert (result.stdout == "ran\n") == (expect == 0)
        return result.stderr

    @property
    def builds(self):
        return self.calls.read_text().splitlines()


@pytest.fixture
def machine(template, tmp_path):
    return Machine(template, tmp_path)


def test_the_environment_is_built_once_and_again_when_a_lock_changes(machine):
    machine.run()
    assert machine.run() == ""
    [arguments] = machine.builds
    assert set((ROOT / "conda.lock").read_text().splitlines()[1:]) < set(arguments.split())
    with (machine.project / "conda.lock").open("a") as lock:
        lock.write("zlib=1=0\r\n")
    machine.run()
    assert machine.builds[1] == f"{arguments} zlib=1=0".replace(".venv", ".venv.build-1")


def test_another_path_to_the_project_keeps_its_environment(machine, tmp_path):
    machine.run()
    (tmp_path / "home").symlink_to(tmp_path)
    machine.project = tmp_path / "home" / "study"
    assert machine.run() == ""
    assert len(machine.builds) == 1


def test_a_working_environment_stays_until_the_new_one_stands(machine):
    venv = machine.project / ".venv"
    machine.run()
    for _ in range(3):
        (venv / "old").touch()
        with (machine.project / "conda.lock").open("a") as lock:
            lock.write("zlib=1=0\n")
        machine.run(expect=2, INSTALLER_EXIT="1")
        machine.run(expect=2, UV_EXIT="1")
        assert (venv / "old").exists() and (venv / "bin/python").exists()
        machine.run()
        assert not list(machine.project.glob(".venv*/old"))
        assert len(list(machine.project.glob(".venv.*/bin"))) == 1
    assert machine.run() == ""


@pytest.mark.parametrize("library", ["numpy", "pydantic", "dolfinx", "h5py"])
def test_a_library_that_pythonpath_hides_is_named(library, tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / f"{library}.py").write_text("raise ImportError('it is for another')")
    path = write_yaml(tmp_path / "c.yaml", case())
    said = adareg("solve", path, env={"PYTHONPATH": str(tmp_path / "site")}, expect=2).stderr
    assert f"PYTHONPATH puts {library} from" in said
    assert "conda install" not in said


def test_a_half_built_environment_is_never_used(machine):
    assert "could not install conda-pypi.lock" in machine.run(expect=2, UV_EXIT="1")
    said = machine.run(expect=2, INSTALLER_EXIT="1")
    assert "conda-forge could not be had" in said
    assert "the wheels need Python 3.12" in said
    machine.run()
    assert len(machine.builds) == 3


def test_naming_an_interpreter_asks_for_the_wheels(machine):
    machine.run()
    assert "ADAREG_PYTHON is set" in machine.run(expect=2, ADAREG_PYTHON="/bin/false")
    machine.run()
    assert len(machine.builds) == 1


@pytest.mark.parametrize("own", ["pyvenv.cfg", "conda-meta", "thesis.tex"])
def test_a_folder_that_it_did_not_build_is_left_alone(machine, own, tmp_path):
    (theirs := tmp_path / "theirs").mkdir()
    (theirs / own).touch()
    assert "is left as it is" in machine.run(expect=2, ADAREG_VENV=str(theirs))
    assert os.listdir(theirs) == [own]


UNFIT = {
    "not installed": None,
    "of version 0.9.0": "__version__ = '0.9.0'",
    "of version 0.110": "__version__ = '0.110'",
    "for complex128": "__version__ = '0.11'; from numpy import cdouble as default_scalar_type",
    "libpetsc.so": "raise ImportError('libpetsc.so: cannot open')",
}


def with_dolfinx(source, folder):
    """The variables under which Python finds a DOLFINx with this source, or none."""
    if source:
        (folder / "installed").mkdir()
        (folder / "installed" / "dolfinx.py").write_text(source)
        hook = f"import sys; sys.path.insert(0, {str(folder / 'installed')!r})"
        (folder / "sitecustomize.py").write_text(hook)
    else:
        (folder / "sitecustomize.py").write_text("import sys; sys.modules['dolfinx'] = None")
    return {"PYTHONPATH": str(folder)}


@pytest.mark.parametrize("fault", UNFIT)
def test_an_unfit_dolfinx_is_named_with_the_remedy(fault, tmp_path):
    path = write_yaml(tmp_path / "c.yaml", case())
    said = adareg("solve", path, env=with_dolfinx(UNFIT[fault], tmp_path), expect=2).stderr
    problem, remedy = said.splitlines()
    assert fault in problem
    assert re.search(r"conda (install|create) .*fenics-dolfinx=0.11|pip install .*dolfinx-", remedy)


def test_all_that_needs_dolfinx_says_so_once_and_the_rest_works(template, tmp_path):
    solve(case(), run := tmp_path / "run.nc")
    env = with_dolfinx(None, tmp_path)
    example = ROOT / "config" / "examples" / "dose.yaml"
    build = [*SNAKEMAKE, "-s", template / "Snakefile", "--configfile", ROOT / "config/reduced.yaml"]
    script = f"import adareg; adareg.solve({str(example)!r})"
    for result in (
        adareg("spectrum", run, env=env, expect=2),
        adareg("check", example, env=env, expect=2),
        command(sys.executable, "-c", script, env=env, expect=1),
        command(*build, cwd=tmp_path, env=env, expect=2),
    ):
        assert result.output.count("DOLFINx is not installed") == 1
    adareg("info", run, env=env)
    adareg("plot", run, env=env)


@pytest.mark.parametrize(
    ("present", "machine", "advice"),
    [
        ({"pip"}, "x86_64", "-m pip install dolfinx-solver-real"),
        (set(), "x86_64", "uv pip install"),
        ({"pip"}, "aarch64", "conda create"),
        ({"pip", "petsc4py"}, "x86_64", "conda create"),
        ({"pip", "dolfinx"}, "x86_64", "conda create"),
    ],
)
def test_the_wheel_is_advised_only_where_it_harms_nothing(
    present, machine, advice, monkeypatch, tmp_path
):
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    monkeypatch.setattr(dolfinx_check, "find_spec", present.__contains__)
    monkeypatch.setattr(dolfinx_check, "installed_version", lambda name: None)
    monkeypatch.setattr(dolfinx_check.platform, "machine", lambda: machine)
    assert advice in dolfinx_check._remedy()


def test_a_new_folder_has_no_dead_links_and_names_what_made_it(template):
    pages = list(template.rglob("*.md"))
    assert len(pages) == 2
    for page in pages:
        for link in re.findall(r"\]\(([^)#]*)", page.read_text()):
            assert (page.parent / link).exists(), link
    [wheel] = template.glob("adareg-*.whl")
    assert revision() in (template / "README.md").read_text()
    assert wheel.name in (template / "README.md").read_text()
    with ZipFile(wheel) as sources:
        for name in ("pipeline_src/loop.py", "adareg/plots/print.mplstyle"):
            assert sources.read(name) == (ROOT / name).read_bytes()


def test_a_folder_keeps_its_own_readme(tmp_path):
    (tmp_path / "README.md").write_text("Mine")
    for _ in range(2):
        assert adareg("init", tmp_path).stdout.count("is left as it is") == 1
    assert (tmp_path / "README.md").read_text() == "Mine"
