"""Calling a user's own functions. Whatever goes wrong in one ends the run alike on all ranks."""

from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI
import numpy as np

from adareg.case.own_functions import OwnFunction, cause_of
from adareg.geometry.arrays import point_text
from adareg.storage.identity import FUNCTION_FAILED
from pipeline_src.errors import Stopped
from pipeline_src.parallel.reductions import AllRanks
from pipeline_src.step import Step

RETURNS = {"strategy": "the new α_h", "marking": "True or False", "estimator": "η_h,T ≥ 0"}
"""What each kind of function has to give for each cell."""
COPIED = ("alpha_h", "eta_h", "eta_alpha", "u", "z")
"""What the loop goes on to use, and a function might change in place."""


class _Watchful:
    """A communicator whose ranks learn at their next call that one has failed or is done."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self.size = comm.size
        self.failure: str | None = None

    def allgather(self, value: Any) -> list[Any]:
        """The value is that of `AllRanks`, or else the cause of a failure, or None at the end."""
        if self.failure is None:
            values = self._comm.allgather(value)
            self.failure = next((v for v in values if isinstance(v, str)), None)
            if self.failure is None and len({(v is None, np.ndim(v)) for v in values}) > 1:
                self.failure = "the ranks made different calls. Each has to make the same ones."
        if self.failure is not None:
            raise Stopped(FUNCTION_FAILED, self.failure)
        return list(values)


@dataclass(frozen=True)
class Guarded:
    """A user's function, which gets a step of its own to work on, and whose result is checked."""

    function: OwnFunction
    key: str
    comm: MPI.Comm

    def __call__(self, step: Step) -> np.ndarray:
        ranks = _Watchful(self.comm)
        arrays = {name: getattr(step, name).copy() for name in COPIED}
        own = replace(step, **arrays, options=dict(step.options), all_ranks=AllRanks(ranks))
        fault = None
        try:
            result = np.array(self.function(own))
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            fault = cause_of(error)
        else:
            if got := self._fault(result, step):
                wanted = f"It has to return {RETURNS[self.key]} for each cell."
                fault = f"{self.function.place}it returned {got}. {wanted}"
        try:
            ranks.allgather(fault)
        except Stopped:
            raise Stopped(
                FUNCTION_FAILED,
                f"adapt.{self.key} failed at iteration {step.number}: {ranks.failure}",
            ) from None
        return result.astype(bool if self.key == "marking" else float)

    def _fault(self, result: np.ndarray, step: Step) -> str:
        """What is wrong with a result, if anything."""
        if result.dtype.kind not in "biuf":
            return "None" if result.shape == () and result.item() is None else "no real numbers"
        if result.shape != step.alpha_h.shape:
            return f"an array of shape {result.shape}, for {len(step.alpha_h):,} cells"
        is_bad = ~np.isfinite(result)
        if self.key == "marking":
            is_bad |= ~np.isin(result, [0, 1])
        elif self.key == "estimator":
            is_bad |= result < 0
        elif result.dtype == bool:
            return "True and False"
        if is_bad.any():
            value = str(result[is_bad][0]).replace("nan", "NaN")
            return f"{value} for the cell at {point_text(step.midpoints[is_bad][0])}"
        return ""
