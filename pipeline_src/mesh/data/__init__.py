"""A problem's data on one mesh: projected cell by cell, or taken at quadrature points."""
