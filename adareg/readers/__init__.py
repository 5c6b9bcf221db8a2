"""Users' meshes and data files, as arrays and functions."""
