"""Mesh files: Gmsh, XDMF and VTU."""
