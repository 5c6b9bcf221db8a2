"""Finite elements on a DOLFINx mesh that is spread over the ranks.

partition, space, refinement, parallel: the mesh, its Lagrange spaces, and their communication
entities, quadrature, sampling, forms: integrals of data that is known only at points
projection, survey, jit: the same for compiled UFL forms, which see the data as polynomials
"""
