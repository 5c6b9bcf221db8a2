"""Whether this environment's DOLFINx will do, and the command that mends it if not."""

from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
import os
from pathlib import Path
import platform
import shlex
import subprocess
import sys

from adareg.shadowing import shadowing_remedy
from pipeline_src.errors import InputError
from pipeline_src.storage.versions import installed_version

SUPPORTED = "0.11"
WHEEL = "dolfinx-solver-real==0.11.0.post0"
"""What the extra `wheel` installs."""
FROM_CONDA = ["-c", "conda-forge", f"fenics-dolfinx={SUPPORTED}", "petsc=*=real*", "slepc4py"]


def _fault() -> str | None:
    if find_spec("dolfinx") is None:
        return "DOLFINx is not installed"
    try:
        dolfinx = import_module("dolfinx")
        if not f"{dolfinx.__version__}.".startswith(f"{SUPPORTED}."):
            return f"DOLFINx is of version {dolfinx.__version__}"
        if (scalar := dolfinx.default_scalar_type.__name__) != "float64":
            return f"DOLFINx is built for {scalar} scalars"
        import_module("petsc4py")
    except (ImportError, OSError, RuntimeError, ValueError) as error:  # a library does not fit
        return f"DOLFINx cannot be imported ({' '.join(str(error).split())[:300]})"
    return None


def _remedy(fault: str = "") -> str:
    """The wheel is advised only where it would overwrite no other PETSc or MPI."""
    if remedy := shadowing_remedy():
        return remedy
    if os.environ.get("PETSC_OPTIONS") and "error code" in fault:
        return "PETSc would not start with the options in PETSC_OPTIONS. Unset that variable."
    if (Path(sys.prefix) / "conda-meta").is_dir():
        return "Run:\n    " + shlex.join(["conda", "install", "-p", sys.prefix, *FROM_CONDA])
    is_bare = not any(map(find_spec, ("dolfinx", "petsc4py", "mpi4py")))
    has_wheel = installed_version(WHEEL.partition("==")[0])
    if (sys.platform, platform.machine()) == ("linux", "x86_64") and (is_bare or has_wheel):
        with_pip = [sys.executable, "-m", "pip", "install"]
        with_uv = ["uv", "pip", "install", "--python", sys.executable]
        install = with_pip if find_spec("pip") else with_uv
        anew = ["--force-reinstall"] if has_wheel else []
        return "Run:\n    " + shlex.join([*install, *anew, WHEEL])
    create = shlex.join(["conda", "create", "-n", "adareg", *FROM_CONDA, "pip"])
    return f"Make an environment that has it, and install adareg there with pip:\n    {create}"


def require_dolfinx() -> None:
    """Import DOLFINx, or raise an `InputError` that says how to get the right one."""
    if fault := _fault():
        raise InputError(
            f"{fault}, and adareg needs DOLFINx {SUPPORTED} with PETSc and real scalars. "
            f"{_remedy(fault)}"
        )


def complaint_of_another_process() -> str:
    """The same message, if any, for a process that should load neither DOLFINx nor MPI."""
    command = [sys.executable, "-P", "-m", __name__]
    return subprocess.run(command, capture_output=True, text=True, errors="replace").stdout.strip()


def load_without_starting() -> None:
    """Load MPI and PETSc, so that importing DOLFINx does not start them."""
    import_module("mpi4py").rc.initialize = False
    import_module("mpi4py.MPI")
    import_module("petsc4py.lib").ImportPETSc()


if __name__ == "__main__":
    with suppress(ImportError):  # the check names what is missing
        load_without_starting()
    try:
        require_dolfinx()
    except InputError as error:
        print(error)
