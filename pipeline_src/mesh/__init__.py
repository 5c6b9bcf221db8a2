"""Cells and their geometry."""
