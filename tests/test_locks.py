"""pyproject.toml, the conda environments and the locks agree, and the locked libraries fit."""

from fnmatch import fnmatch
import re
import sys
import tomllib

from helpers import ROOT, command
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name
import pytest
import yaml

from adareg import dolfinx_check
from adareg.storage.provenance import locked_versions

pytestmark = pytest.mark.quick

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
LOCKS = ["conda.lock", "conda-pypi.lock", "requirements.lock"]
CONDA = {
    name: (version, build)
    for line in (ROOT / "conda.lock").read_text().splitlines()[1:]
    for name, version, build in [line.split("=")]
}


def on_pypi(conda_name):
    return canonicalize_name(re.sub(r"^python-(?=isal)|-base(?=\W|$)", "", conda_name))


def listed(file):
    """What an environment's file takes from conda-forge, and what from PyPI."""
    *from_conda, from_pip = yaml.safe_load((ROOT / file).read_text())["dependencies"]
    return from_conda, from_pip["pip"]


def test_the_environment_has_the_packages_dependencies():
    from_conda, from_pip = listed("environment.yml")
    listed_names = [re.fullmatch(r"([\w-]+)(.*)", line).groups() for line in from_conda + from_pip]
    versions = {on_pypi(name): version for name, version in listed_names}
    for needed in map(Requirement, PROJECT["dependencies"]):
        assert SpecifierSet(versions[canonicalize_name(needed.name)]) == needed.specifier


def test_the_jobs_environment_is_that_without_the_workflows_own_needs():
    whole, jobs = listed("environment.yml"), listed("workflow/envs/adareg.yaml")
    workflow_only = ("xarray", "snakemake", "packaging", "uv")
    assert jobs == tuple([s for s in part if not s.startswith(workflow_only)] for part in whole)


@pytest.mark.parametrize("wanted", listed("environment.yml")[0])
def test_the_conda_lock_meets_the_environment(wanted):
    name, versions, builds = re.fullmatch(r"([\w-]+)(=\*|[^*]*)(?:=(.*))?", wanted).groups()
    version, build = CONDA[name]
    assert fnmatch(build, builds or "*")
    if versions != "=*":
        assert version in SpecifierSet(re.sub(r"^=(.*)", r"==\1.*", versions))


@pytest.mark.parametrize("lock", LOCKS[1:])
def test_each_way_has_all_requirements_once(lock):
    versions = locked_versions(ROOT / lock)
    needed = PROJECT["dependencies"] + EXTRAS["dev"]
    if lock == "requirements.lock":
        needed += EXTRAS["wheel"]
    else:
        from_conda = {on_pypi(name): version for name, (version, _) in CONDA.items()}
        assert not versions.keys() & {*from_conda, "dolfinx-solver-real"}
        versions |= from_conda
    for requirement in map(Requirement, needed):
        assert versions[canonicalize_name(requirement.name)] in requirement.specifier


def test_the_locks_name_no_host_and_no_processor():
    for lock in LOCKS:
        assert "://" not in (ROOT / lock).read_text()
    assert [name for name in CONDA if "microarch" in name] == []
    for lock in LOCKS[1:]:
        assert not re.search(r"(?m)^\w.*==.*[^\\]$", (ROOT / lock).read_text())  # hashes follow


def test_only_the_extra_brings_dolfinx_petsc_or_mpi():
    assert [d for d in PROJECT["dependencies"] if re.search("dolfinx|fenics|petsc|mpi", d)] == []
    [wheel] = map(Requirement, EXTRAS["wheel"])
    assert f"{wheel.name}{wheel.specifier}" == dolfinx_check.WHEEL
    assert wheel.marker.evaluate({"sys_platform": "linux", "platform_machine": "x86_64"})
    assert not wheel.marker.evaluate({"sys_platform": "linux", "platform_machine": "aarch64"})
    assert not wheel.marker.evaluate({"sys_platform": "darwin", "platform_machine": "x86_64"})
    assert f"fenics-dolfinx={dolfinx_check.SUPPORTED}" in listed("environment.yml")[0]


@pytest.mark.parametrize("pair", ["petsc4py.PETSc, netCDF4", "netCDF4, petsc4py.PETSc"])
def test_petsc_and_netcdf_can_be_imported_side_by_side(pair):
    command(sys.executable, "-c", f"import adareg, {pair}")
