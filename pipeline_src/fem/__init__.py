"""Finite elements on a DOLFINx mesh that is spread over the ranks.

mesh, space, refinement, balancing: the mesh, its Lagrange spaces, and its shares of the ranks
reference, jit: elements and rules, and the compiling of UFL forms
projection, survey: the target as polynomials, which is all that those forms see of it
cell_data: what a cell passes on to its children
"""

from pipeline_src.fem.cell_data import CellData, Corners, Inherit, sampling_name
from pipeline_src.fem.mesh import DistributedMesh, Facets, global_indices, with_ghosts
from pipeline_src.fem.reference import basis, lagrange, rule
from pipeline_src.fem.refinement import Refinement, refine
from pipeline_src.fem.space import Space
