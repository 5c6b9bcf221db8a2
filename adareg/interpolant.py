"""A field that comes from a file or from Python, and so has no formula."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Interpolant:
    """A function of position."""

    function: Callable[[np.ndarray], np.ndarray]
    """It takes points (dim, n). One from a file is pickled for the other ranks."""
    survey_points: int = 2**22
    """How many samples resolve it."""
