"""Sparse matrices, Krylov solvers and multigrid, for one equation or a coupled pair."""
