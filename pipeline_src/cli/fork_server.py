"""Forwards to the tool, for the rules that an earlier `adareg init` wrote."""

from adareg.workflow.local import start_fork_server as start
