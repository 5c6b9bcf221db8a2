"""Communication. No rank holds anything of the whole mesh's size."""
