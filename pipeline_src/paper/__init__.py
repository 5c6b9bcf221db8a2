"""The paper's problem, as docs/method.md states it. In the paper's order:

optimality   the discrete optimality system, with α_h in the state equation
estimators   η_h and η_α
controls     the control that is recovered from z_h
targets      its examples

`forms` has the integrals of all of these, and `problem` hands them to the loop.
"""
