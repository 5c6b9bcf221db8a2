"""Meshes and targets as NumPy arrays and functions. Only `supplied` imports DOLFINx."""
