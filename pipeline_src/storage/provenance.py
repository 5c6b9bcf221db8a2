"""Forwards to the tool, for the rules that an earlier `adareg init` wrote."""

from adareg.storage.provenance import PACKAGE, digest, file_digest
