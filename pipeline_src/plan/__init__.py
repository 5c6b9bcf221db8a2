"""Forwards to the tool, for the rules that an earlier `adareg init` wrote."""

from adareg.workflow.plan import Plan
