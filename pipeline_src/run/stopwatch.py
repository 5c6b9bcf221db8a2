"""The seconds that each part of an iteration takes."""

from collections.abc import Iterator
from contextlib import contextmanager

from pipeline_src.fem.jit import clock


class Stopwatch:
    """Times the named parts of an iteration. All else counts as the update that led to it."""

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        """Begin another iteration."""
        self.times = {"time_update": 0.0}
        """The seconds so far, by their names in the history."""
        self._since = clock()

    @contextmanager
    def timed(self, part: str) -> Iterator[None]:
        """A context whose time counts for this part."""
        started = clock()
        self.times["time_update"] += started - self._since
        yield
        self._since = clock()
        self.times[f"time_{part}"] = self._since - started
