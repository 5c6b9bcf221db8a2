"""The `adareg` command."""

import sys
from typing import NoReturn

from adareg.workflow.fork_client import delegated


def main() -> NoReturn:
    if (code := delegated()) is not None:
        sys.exit(code)
    from adareg.cli.program import run  # a delegated job is spared these imports

    run()
