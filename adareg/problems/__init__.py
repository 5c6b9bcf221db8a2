"""The kinds of problem that a case can pose. Start with `catalogue` and `base`."""
