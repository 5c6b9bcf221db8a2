"""The ways in which work can end early."""


class InputError(ValueError):
    """Bad input. The message names the file, the key and the remedy."""


class WriteError(OSError):
    """An output could not be written. What was there before is untouched."""


class Stopped(Exception):
    """The adaptive loop cannot go on. `status` is the word stored in the run file."""

    def __init__(self, status: str, reason: str) -> None:
        super().__init__(status, reason)
        self.status = status
        self.reason = reason


class NotConvergedWarning(RuntimeWarning):
    """`solve` returned a run that stopped short of its tolerances."""
