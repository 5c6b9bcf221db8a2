"""Form compilation that survives concurrent and killed jobs.

FFCx guards its cache with lock files, which time out under load and outlive a killed compiler.
Here a form is compiled in a private folder, which is renamed into place only once complete.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
import hashlib
import os
from pathlib import Path
import shutil
import sys
import sysconfig
import tempfile
from time import perf_counter
from typing import Any

from mpi4py import MPI
import basix
import dolfinx
import ffcx
import ufl

from pipeline_src.errors import InputError, raised_in

# Nothing for one kind of processor: a cluster's nodes share the cache.
OPTIONS: dict[str, Any] = {"cffi_extra_compile_args": ["-O3", "-fno-math-errno", "-g0"]}
IGNORED_FLAGS = ("CFLAGS", "CPPFLAGS", "CXXFLAGS", "LDFLAGS")
"""A cluster's modules set these for other compilers, or for one processor. They could also change
the rounding, which no identity would show."""
PROGRAMS = ("CC", "LDSHARED")
"""The variables that name the compiler and the linker."""
_paused = 0.0


def cache_folder() -> Path:
    """The folder that holds the compiled forms."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "adareg" / "forms"


def _contents(folder: Path) -> str:
    return repr([(file.name, file.stat().st_size) for file in sorted(folder.glob("libffcx*"))])


def _is_whole(folder: Path) -> bool:
    """Clusters purge scratch space by each file's age, and so leave parts of a folder."""
    with suppress(OSError, ValueError):
        return (folder / "contents").read_text() == _contents(folder)
    return False


def _find_compiler() -> None:
    compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC")).split()[0]
    if not shutil.which(compiler):  # conda's lies beside Python, which may not be on the path
        os.environ["PATH"] = os.pathsep.join([*os.get_exec_path(), os.path.dirname(sys.executable)])
    if not shutil.which(compiler):
        raise InputError(f"{compiler}: was not found, and forms need it. Install it, or set CC.")


@contextmanager
def _compiling() -> Iterator[None]:
    """A context without the `IGNORED_FLAGS`, in which a compiler's failure is told as bad input."""
    hidden = {name: os.environ.pop(name) for name in IGNORED_FLAGS if name in os.environ}
    try:
        yield
    except Exception as error:
        if not (isinstance(error, ImportError) or raised_in(error, "cffi")):
            raise
        suspects = [*PROGRAMS, "CPATH", "C_INCLUDE_PATH", "LIBRARY_PATH", "LD_LIBRARY_PATH"]
        given = ", ".join(name for name in suspects if os.environ.get(name))
        remedy = f"Unset {given}, or unload the module that set it" if given else "Set CC to gcc"
        cause = " ".join(str(error).split())[:300]
        raise InputError(f"A form could not be compiled ({cause}). {remedy}.") from None
    finally:
        os.environ.update(hidden)


def clock() -> float:
    """Seconds on a clock that stands still while forms are compiled or loaded."""
    return perf_counter() - _paused


def cached[T](form: ufl.Form, build: Callable[..., T], purpose: str = "") -> T:
    """Call `build` with `jit_options` whose cache folder is whole for this form and purpose."""
    global _paused
    started = perf_counter()
    result = _in_folder(form.signature() + purpose, build)
    _paused += perf_counter() - started
    return result


def _in_folder[T](signature: str, build: Callable[..., T]) -> T:
    versions = [library.__version__ for library in (dolfinx, ffcx, ufl, basix)]
    python = sysconfig.get_config_vars("SOABI", "CFLAGS")
    toolchain = (
        versions,
        python,
        list(map(os.environ.get, PROGRAMS)),
        OPTIONS,
        sorted(ffcx.get_options().items()),
    )
    folder = cache_folder() / hashlib.sha256(f"{signature}{toolchain}".encode()).hexdigest()[:32]
    if _is_whole(folder):
        with suppress(ImportError, OSError):  # it is being purged right now
            return build(jit_options=OPTIONS | {"cache_dir": folder})
    _find_compiler()
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        private = Path(tempfile.mkdtemp(prefix="building-", dir=folder.parent))
    except OSError:  # a cache that cannot be written only costs time
        private = Path(tempfile.mkdtemp(prefix="adareg-"))
    try:
        (built := private / "new").mkdir()
        with _compiling():
            result = build(jit_options=OPTIONS | {"cache_dir": built})
        (built / "contents").write_text(_contents(built))
        with suppress(OSError):
            if not _is_whole(folder):
                folder.rename(private / "old")
        with suppress(OSError):  # another job finished first
            built.rename(folder)
        return result
    finally:
        shutil.rmtree(private, ignore_errors=True)


@cache
def compile_form(form: ufl.Form) -> dolfinx.fem.forms.CompiledForm:
    """The compiled kernels of a form on an abstract mesh."""
    return cached(form, partial(dolfinx.fem.compile_form, MPI.COMM_SELF, form))


def bound_form(form: ufl.Form) -> dolfinx.fem.Form:
    """A form that is written in the functions of a real mesh, ready to assemble."""
    return cached(form, partial(dolfinx.fem.form, form, jit_comm=MPI.COMM_SELF))
