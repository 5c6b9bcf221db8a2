"""The command's entry point. It imports little, as a fork may do the work in its place."""

import sys
from typing import NoReturn

from adareg.workflow.fork_client import delegated


def main() -> NoReturn:
    """Run the command that `sys.argv` names, and exit."""
    if (code := delegated()) is not None:
        sys.exit(code)
    from adareg.cli.program import run

    run()
