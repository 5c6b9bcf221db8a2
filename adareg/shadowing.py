"""Libraries of this environment that PYTHONPATH hides, as a cluster's modules often make it do."""

import os
from pathlib import Path
import sysconfig


def _importable(folder: str) -> set[str]:
    names = (entry.name.removesuffix(".py") for entry in Path(folder).glob("[a-zA-Z]*"))
    return set(filter(str.isidentifier, names)) - {"adareg", "pipeline_src", "sitecustomize"}


def shadowing_remedy() -> str:
    """What to do about such libraries, or an empty text if there are none."""
    own = sysconfig.get_path("purelib")
    for folder in filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep)):
        if os.path.realpath(folder) == os.path.realpath(own):
            break
        if hidden := sorted(_importable(folder) & _importable(own)):
            return (
                f"PYTHONPATH puts {', '.join(hidden[:5])} from {folder} in the place of what is "
                "installed. Unset PYTHONPATH, or unload the module that set it."
            )
    return ""
