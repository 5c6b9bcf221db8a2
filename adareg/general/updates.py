"""How `strategy: balanced` lowers α_h. Here η_α,T² is gap_T."""

import numpy as np

from pipeline_src.regularisation import Step, update


@update
def balanced(step: Step) -> np.ndarray:
    """Where the gap is over its share, aim at half of that, by at most a tenth at a time."""
    share = step.tolerance * np.sqrt(step.volumes / step.all_ranks.sum(step.volumes))
    return np.where(step.eta > share, (share / np.maximum(step.eta, 1e-300) / 2).clip(0.1), 1)


@update
def balanced_everywhere(step: Step) -> float:
    """A tenth in every cell, for `lowering: everywhere`."""
    return 0.1
