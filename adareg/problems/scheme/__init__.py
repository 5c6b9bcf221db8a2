"""A user's own optimality system and estimators, written in UFL, as a problem for Algorithm 1."""
