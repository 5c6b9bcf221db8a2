"""Solve, estimate, update α_h, mark, refine. Nothing here knows of Snakemake, files or plots."""

from mpi4py import MPI  # noqa: F401  DOLFINx and PETSc need MPI loaded first
