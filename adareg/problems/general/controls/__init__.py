"""What the control can be: a function in the cells or on the boundary, or a few settings."""
