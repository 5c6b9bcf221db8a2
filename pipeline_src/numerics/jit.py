"""Form compilation that survives concurrent and killed jobs.

FFCx guards its cache with lock files, which time out under load and outlive a killed compiler.
Here a form is compiled in a private folder, which is renamed into place only once complete.
"""

import hashlib
import os
import shutil
import sysconfig
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import basix
import dolfinx
import ffcx
import ufl

# Nothing for one kind of processor: a cluster's nodes share the cache.
OPTIONS: dict[str, Any] = {"cffi_extra_compile_args": ["-O3", "-fno-math-errno", "-g0"]}


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "adareg" / "forms"


def cached[T](signature: str, build: Callable[[dict[str, Any]], T]) -> T:
    """Call `build(jit_options)` with a cache folder that is complete for `signature`."""
    toolchain = (
        [library.__version__ for library in (dolfinx, ffcx, ufl, basix)],
        sysconfig.get_config_vars("SOABI", "CFLAGS"),
        OPTIONS,
        sorted(ffcx.get_options().items()),
    )
    folder = cache_folder() / hashlib.sha256(f"{signature}{toolchain}".encode()).hexdigest()[:32]
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        private = Path(tempfile.mkdtemp(prefix="building-", dir=folder.parent))
        try:
            build(OPTIONS | {"cache_dir": private})
            with suppress(OSError):  # another job finished first
                private.rename(folder)
        finally:
            shutil.rmtree(private, ignore_errors=True)
    return build(OPTIONS | {"cache_dir": folder})


def compile_form(form: ufl.Form) -> dolfinx.fem.forms.CompiledForm:
    return cached(
        form.signature(),
        lambda options: dolfinx.fem.compile_form(MPI.COMM_SELF, form, jit_options=options),
    )
