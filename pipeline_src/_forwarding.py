"""What earlier releases had in this package, and is now in the tool `adareg`.

The commands that they installed import these modules, and so do the rules that their `adareg init`
wrote. Nothing of the method is here.
"""

from importlib import import_module
from importlib.machinery import ModuleSpec
import sys
from types import ModuleType
from typing import Any

MOVED = {
    "pipeline_src.cli": {"main": "adareg.cli"},
    "pipeline_src.cli.fork_client": {"usage_in": "adareg.workflow.fork_client"},
    "pipeline_src.cli.fork_server": {"start": __name__},
    "pipeline_src.cli.launch": {"PREPARED": "adareg.launch"},
    "pipeline_src.plan": {"Plan": "adareg.workflow.plan"},
    "pipeline_src.plan.proof": {"Proofs": "adareg.workflow.proof"},
    "pipeline_src.storage.provenance": dict.fromkeys(
        ["PACKAGE", "digest", "file_digest"], "adareg.storage.provenance"
    ),
}
"""For each former module, its names with the modules that have them now."""


def start() -> None:
    """Start no fork server: those rules do not tell their own jobs from a user's."""


class _Forwarder:
    """An import hook that makes each of those modules when it is asked for."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True) if name in MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's own kind of module will do."""

    def exec_module(self, module: ModuleType) -> None:
        for name, home in MOVED[module.__name__].items():
            setattr(module, name, getattr(import_module(home), name))


def install() -> None:
    """Let the former modules be imported."""
    sys.meta_path.insert(0, _Forwarder())
