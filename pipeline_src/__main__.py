"""Forwards `python -m pipeline_src` to the tool's command."""

from adareg.cli import main

main()
