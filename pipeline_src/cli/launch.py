"""Forwards to the tool, for the rules that an earlier `adareg init` wrote."""

from adareg.launch import PREPARED
