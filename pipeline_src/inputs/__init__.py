"""Meshes and targets as NumPy arrays and functions. Nothing here imports DOLFINx."""
