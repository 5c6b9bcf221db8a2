"""Checks of meshes, their tags, and searches in them."""
