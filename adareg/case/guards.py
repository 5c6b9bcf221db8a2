"""Calling a user's own functions. Whatever goes wrong in one ends the run alike on all ranks."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
import re
from types import MappingProxyType
from typing import Any

from mpi4py import MPI
import numpy as np

from adareg.case.own_functions import OwnFunction, cause_of
from adareg.geometry.arrays import point_text
from adareg.storage.identity import FUNCTION_FAILED
from pipeline_src.errors import Stopped
from pipeline_src.parallel.reductions import AllRanks
from pipeline_src.step import FunctionOfStep, Step
from pipeline_src.storage.history import MAX_NAME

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


class _Unfit(Exception):
    """What is wrong with what a function has returned or kept."""


def _checked_memory(memory: Any, n_cells: int) -> dict[str, np.ndarray]:
    if not isinstance(memory, Mapping):
        raise _Unfit("it replaced step.memory. Put arrays into it by name.")
    arrays = {}
    for name, values in memory.items():
        if not (isinstance(name, str) and len(name.encode()) <= MAX_NAME):
            raise _Unfit(f"step.memory takes names of up to {MAX_NAME} letters, not {name!r:.60}.")
        arrays[name] = array = np.array(values)
        if array.dtype.kind not in "biuf" or array.shape[:1] != (n_cells,) or 0 in array.shape[1:]:
            raise _Unfit(
                f"step.memory[{name!r}] has to hold real numbers for each of {n_cells:,} cells. "
                "For one number, use `record` and step.history."
            )
    return arrays


def _called[T](
    function: OwnFunction, key: str, comm: MPI.Comm, checked: Callable[[Any, Step], T], step: Step
) -> T:
    """The checked result of a function, which gets a step of its own to work on."""
    ranks = _Watchful(comm)
    own = replace(
        step,
        **{name: getattr(step, name).copy() for name in COPIED},
        options=dict(step.options),
        all_ranks=AllRanks(ranks),
        history=tuple(map(MappingProxyType, step.history)),
        memory={name: values.copy() for name, values in step.memory.items()},
    )
    fault = None
    try:
        result = checked(function(own), step)
        memory = _checked_memory(own.memory, len(step.alpha_h))
    except MemoryError:
        raise
    except _Unfit as unfit:
        fault = f"{function.place}{unfit}"
    except (Exception, SystemExit) as error:
        fault = cause_of(error)
    with suppress(Stopped):
        ranks.allgather(fault)
    if not ranks.failure:
        kinds = {name: (values.dtype, values.shape[1:]) for name, values in memory.items()}
        if any(other != kinds for other in comm.allgather(kinds)):
            ranks.failure = f"{function.place}the ranks keep different things in step.memory."
    if ranks.failure:
        raise Stopped(FUNCTION_FAILED, f"{key} failed at iteration {step.number}: {ranks.failure}")
    step.memory.clear()
    step.memory.update(memory)
    return result


def _unfit_array(key: str, result: np.ndarray, step: Step) -> str:
    """What is wrong with an array that should have a value for each cell, if anything."""
    if result.dtype.kind not in "biuf":
        return "None" if result.shape == () and result.item() is None else "no real numbers"
    if result.shape != step.alpha_h.shape:
        return f"an array of shape {result.shape}, for {len(step.alpha_h):,} cells"
    is_bad = ~np.isfinite(result)
    if key == "marking":
        is_bad |= ~np.isin(result, [0, 1])
    elif key == "estimator":
        is_bad |= result < 0
    elif result.dtype == bool:
        return "True and False"
    if is_bad.any():
        value = str(result[is_bad][0]).replace("nan", "NaN")
        return f"{value} for the cell at {point_text(step.midpoints[is_bad][0])}"
    return ""


def guarded_by_cell(function: OwnFunction, key: str, comm: MPI.Comm) -> FunctionOfStep:
    """A strategy, a marking or an estimator, as the loop may call it."""

    def checked(result: Any, step: Step) -> np.ndarray:
        if got := _unfit_array(key, array := np.array(result), step):
            raise _Unfit(f"it returned {got}. It has to return {RETURNS[key]} for each cell.")
        return array.astype(bool if key == "marking" else float)

    return partial(_called, function, f"adapt.{key}", comm, checked)


def _checked_numbers(result: Any, _: Step) -> dict[str, float]:
    if not isinstance(result, Mapping):
        got = type(result).__name__
        raise _Unfit(f"it returned {got}. It has to return numbers by name, as in {{'a': 1.0}}.")
    numbers = {}
    for name, value in result.items():
        if not (isinstance(name, str) and re.fullmatch(r"[^\W\d][\w -]*(?<! )", name[:MAX_NAME])):
            raise _Unfit(f"it returned the name {name!r:.60}. Use letters, digits and _.")
        if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
            raise _Unfit(f"its `{name}` is not one real number. Take a sum or an extreme.")
        numbers[name[:MAX_NAME]] = float(np.asarray(value).item())
    return numbers


def guarded_record(function: OwnFunction, comm: MPI.Comm) -> Callable[[Step], dict[str, float]]:
    """The function under `record`, whose numbers have to be those of the whole mesh."""

    def record(step: Step) -> dict[str, float]:
        first, *others = comm.allgather(_called(function, "record", comm, _checked_numbers, step))
        for other in others:
            for name in sorted(first.keys() | other.keys()):
                values = first.get(name, np.inf), other.get(name, -np.inf)
                if not np.isclose(*values, rtol=1e-9, atol=0, equal_nan=True):
                    raise Stopped(
                        FUNCTION_FAILED,
                        f"record failed at iteration {step.number}: {function.place}its `{name}` "
                        "differs between the ranks. Take sums and extremes by step.all_ranks.",
                    )
        return dict(first)

    return record
