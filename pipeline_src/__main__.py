"""`python -m pipeline_src`. It also runs as a script, in a Python that has only the libraries."""

import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

if not __package__:
    # Its parent folder cannot go on the path, as that may hold the libraries of another Python.
    spec = spec_from_file_location("pipeline_src", Path(__file__).with_name("__init__.py"))
    assert spec and spec.loader
    sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(sys.modules[spec.name])

from pipeline_src.cli import main

main()
