"""Figures and videos, drawn from NetCDF files alone. Nothing here imports DOLFINx."""
