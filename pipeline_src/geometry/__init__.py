"""Meshes as NumPy arrays: their cells, shapes and tags, searches in them, and checks."""
