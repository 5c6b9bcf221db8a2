"""The paper's problem, as docs/method.md states it. In the paper's order:

optimality   the discrete optimality system, with α_h in the state equation
estimators   η_h and η_α
updates      how Algorithm 1 lowers α_h; its loop and its marking are in `method.loop`
controls     the control that is recovered from z_h

`forms` has the integrals of all of these, and `problem` hands them to the loop.
"""

from pipeline_src.method.paper import updates  # noqa: F401  makes `strategy: paper` known
