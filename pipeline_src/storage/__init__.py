"""NetCDF files. Nothing here imports DOLFINx."""
