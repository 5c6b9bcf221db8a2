"""Integrals of data that is known only at points, in Lagrange spaces of any degree."""
