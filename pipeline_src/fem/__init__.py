"""Finite elements on a DOLFINx mesh that is spread over the ranks.

mesh, space, refinement, parallel: the mesh, its Lagrange spaces, and their communication
reference, jit: elements and rules, and the compiling of UFL forms
projection, survey, cell_data: the target as polynomials, which is all that those forms see of it
"""
