"""Data from users' files as functions of position: grids, tables, images and fields on meshes."""
