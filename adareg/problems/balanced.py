"""The updates of α_h for a run that is judged by J."""

import numpy as np

from pipeline_src.regularisation import lowered, update
from pipeline_src.step import Step

LEAST_FACTOR = 0.1
"""α_h − α falls by at most a decade at a time, which Newton's method follows in a few steps."""


@update
def balanced(step: Step) -> np.ndarray:
    """Here η_α,T² is gap_T. Where that is over its share, aim at half of it, a tenth at a time."""
    share = step.tol_alpha * np.sqrt(step.volumes / step.all_ranks.sum(step.volumes))
    eta = step.eta_alpha
    factor = (share / np.maximum(eta, 1e-300) / 2).clip(LEAST_FACTOR)
    return lowered(step, np.where(eta > share, factor, 1))


@update
def balanced_everywhere(step: Step) -> np.ndarray:
    """A tenth in every cell, for `lowering: everywhere`."""
    return lowered(step, LEAST_FACTOR)
