"""The command's entry point. It imports little, as a fork may do the work in its place."""

import sys
from typing import NoReturn

from adareg.workflow.fork_client import delegated


def main() -> NoReturn:
    """Run the command that `sys.argv` names, and exit."""
    if (code := delegated()) is not None:
        sys.exit(code)
    try:
        from adareg.cli.program import run

        run()
    except Exception as error:
        from adareg.shadowing import shadowing_remedy

        if not (remedy := shadowing_remedy()):
            raise
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
        print(f"adareg: failed ({cause}). {remedy}", file=sys.stderr)
        sys.exit(2)
