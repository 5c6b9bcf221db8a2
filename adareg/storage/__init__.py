"""Stored results as the tool reads and writes them, and their identities."""
