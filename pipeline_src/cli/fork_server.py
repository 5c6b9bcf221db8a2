"""Forwards to the tool, for the rules that an earlier `adareg init` wrote."""

from adareg.cli.fork_server import start

__all__ = ["start"]
