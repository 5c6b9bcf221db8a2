"""Forwards to the tool, for the commands that earlier releases installed."""

from adareg.cli import main
