"""`python -m adareg`. It also runs as a script, in a Python that has only the libraries."""

from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
import sys

# The folder of the two packages cannot go on the path: it may hold another Python's libraries.
if not __package__:
    for name in ("pipeline_src", "adareg"):
        spec = spec_from_file_location(name, Path(__file__).parents[1] / name / "__init__.py")
        assert spec and spec.loader
        sys.modules[name] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])

from adareg.cli import main

main()
