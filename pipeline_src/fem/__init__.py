"""Finite elements with data that is known only at points: one quadrature, and forms on it."""
