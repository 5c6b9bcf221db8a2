"""The `adareg` command."""

from adareg.cli.start import main
