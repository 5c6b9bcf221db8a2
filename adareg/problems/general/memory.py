"""What a run does and says if there is not enough memory to estimate its errors."""

from collections.abc import Callable
import gc

from mpi4py import MPI

from pipeline_src.errors import Stopped
from pipeline_src.run.limits import stopping_without_memory

UNCHECKED = (
    "The stated errors may be too small: there was no memory for the solve that checks them. "
    "That matters most on stretched cells. Allow more memory, or compare with a coarser mesh."
)
UNKNOWN = "No errors are stated, as there was no memory to estimate them. Allow more memory."


def unless_out_of_memory[T](comm: MPI.Comm, work: Callable[[], T]) -> T | None:
    """Its result, or None if the memory runs out. On several ranks, that still ends the run."""
    try:
        with stopping_without_memory(comm):
            return work()
    except Stopped as stop:
        if stop.status != "out_of_memory":
            raise
    gc.collect()  # the traceback held its arrays, in a cycle
    return None
