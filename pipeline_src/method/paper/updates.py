"""The paper's update of α_h, from its Algorithm 1."""

import numpy as np

from pipeline_src.method.marking import TIE
from pipeline_src.method.regularisation import Step, update


@update
def paper(step: Step) -> np.ndarray:
    """1 + r(ρ − 1), with r = (η_α,T − min) / (max − min).

    Where all η_α,T are equal and positive, r = 1: the paper's r = 0 would never end.
    """
    low, high = step.all_ranks.min(step.eta), step.all_ranks.max(step.eta)
    r = (step.eta - low) / (high - low) if high - low > TIE * high else step.eta > 0
    return 1 + r * (step.rho - 1)
