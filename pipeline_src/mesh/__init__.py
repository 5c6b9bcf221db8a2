"""Cells, spaces, refinement and distribution. The first four modules below need only NumPy.

cells, shapes, search, checks: geometry
partition, space, refinement: a DOLFINx mesh over the ranks, and what lives on it
projection, survey, jit: data and forms on such a mesh
"""
