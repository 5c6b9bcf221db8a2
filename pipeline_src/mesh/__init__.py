"""Cells, spaces, refinement and distribution.

cells, shapes, labels, search, checks: geometry, in NumPy alone
partition, space, refinement, jit: a DOLFINx mesh over the ranks, with its functions and forms
"""
