"""What people write, read and validated once. Nothing here imports DOLFINx."""
