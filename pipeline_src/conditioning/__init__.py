"""Extreme eigenvalues of the system matrix, from the meshes and α_h that a run stored."""
