"""Mesh refinement.

bisection   which edges are halved, and into which children that cuts each cell
children    the mesh of those children, numbered across the ranks
refined     `refine`, and the transfer of arrays and functions to the fine mesh
"""

from pipeline_src.fem.refinement.refined import Refinement, refine
