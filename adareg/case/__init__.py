"""A case made ready to run: its mesh, and its fields as functions of position."""
