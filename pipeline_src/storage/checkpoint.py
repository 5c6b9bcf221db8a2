"""A run in progress: the folder `OUTPUT.partial`, from which a killed solve resumes.

HDF5 does not survive a kill in mid-write. So beside the growing run file, each iteration is also
kept in small classic NetCDF files that appear by renaming, and a resumed solve replays those.
"""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from itertools import count
import json
import os
from pathlib import Path
import shutil
from typing import Any

import netCDF4
import numpy as np

from pipeline_src.storage.files import lock, publish, writing
from pipeline_src.storage.layout import FurtherVariables, Pieces, Rows
from pipeline_src.storage.variables import open_whole
from pipeline_src.storage.writer import RunWriter

PART_BYTES = 2**22
"""The bytes of a checkpoint that are held in memory before they are written."""


type ByName = dict[str, Any]


def _save(path: Path, pieces: list[tuple[str, np.ndarray]], notes: ByName) -> None:
    # Built in memory, because the NetCDF library is not dependable once a write has failed.
    file = netCDF4.Dataset(path.name, "w", format="NETCDF3_64BIT_DATA", memory=1)
    file.set_fill_off()
    file.notes = json.dumps(notes)
    variables = []
    for number, (name, values) in enumerate(pieces):
        sizes = [file.createDimension(f"d{number}_{i}", n) for i, n in enumerate(values.shape)]
        variables.append(file.createVariable(f"{name}.{number}", values.dtype, sizes))
    for variable, (_, values) in zip(variables, pieces, strict=True):
        variable[:] = values
    unfinished = path.with_suffix(".part")
    unfinished.write_bytes(file.close())
    unfinished.replace(path)


def _load(path: Path) -> tuple[list[tuple[str, np.ndarray]], ByName]:
    """Nothing, if the file is missing or not whole."""
    with (
        suppress(OSError, RuntimeError, AttributeError, ValueError),
        open_whole(path.name, path.read_bytes()) as file,
    ):
        file.set_auto_mask(False)
        pieces = [(name.partition(".")[0], values[:]) for name, values in file.variables.items()]
        return pieces, json.loads(file.notes)
    return [], {}


def checkpoint_folder(output: Path) -> Path:
    """Where the run for this output grows."""
    return output.with_name(f"{output.name}.partial")


class PartialRun:
    """The folder of a run in progress. Only the process that has called `open` uses it."""

    def __init__(
        self, output: Path, identity: str, warnings: list[str], resumes: Callable[[Any], bool]
    ) -> None:
        """`warnings` is stored with each iteration, and gains those of a resumed run.

        `resumes` says if the dependencies that were stored with an iteration are unchanged.
        """
        self._resumes = resumes
        self._output = output
        self._identity = identity
        self._warnings = warnings
        self._folder = checkpoint_folder(output)
        self._file = self._folder / "run.part"
        self._closing = ExitStack()

    def open(
        self, cell_type: str, reference_nodes: np.ndarray, further: FurtherVariables
    ) -> list[ByName]:
        """Lock the folder and start the file. Returns the history that a killed run has left."""
        with writing(self._output), ExitStack() as closing:
            closing.callback(os.close, lock(self._folder / "lock"))
            closing.callback(self._file.unlink, missing_ok=True)
            self._file.unlink(missing_ok=True)
            self.writer = RunWriter(self._file, cell_type, reference_nodes, further)
            closing.callback(self._abandon_writer)
            history = self._replay()
            self._closing = closing.pop_all()
        return history

    def _abandon_writer(self) -> None:
        with suppress(OSError, RuntimeError):
            self.writer.close()

    def _part(self, number: int, part: int | None = None) -> Path:
        """An iteration's last part has no number of its own, and says how many came before."""
        return self._folder / f"iteration-{number:06}{'' if part is None else f'.{part}'}.nc"

    def _parts(self, number: int) -> list[Path]:
        earlier = range(_load(self._part(number))[1].get("parts", 0))
        return [*(self._part(number, part) for part in earlier), self._part(number)]

    def stored(self, number: int) -> Pieces:
        """The arrays of an iteration's checkpoint."""
        return (piece for part in self._parts(number) for piece in _load(part)[0])

    def _replay(self) -> list[ByName]:
        histories = []
        for number in count():
            notes = [_load(part)[1] for part in self._parts(number)]
            if any(note.get("identity") != self._identity for note in notes):
                break
            if not self._resumes(notes[-1].get("dependencies")):
                break
            self.writer.append(notes[-1]["history"], self.stored(number))
            self._warnings += [w for w in notes[-1]["warnings"] if w not in self._warnings]
            histories.append(notes[-1]["history"])
        for stale in self._folder.glob("iteration-*"):
            if stale.name >= self._part(number).stem:
                stale.unlink()
        return histories

    def _saving(self, history: Mapping[str, Any], dependencies: Any, pieces: Pieces) -> Pieces:
        number = history["iteration"]
        notes = {"identity": self._identity}
        pending: list[tuple[str, np.ndarray]] = []
        parts = 0
        for piece in pieces:
            if sum(values.nbytes for _, values in pending) > PART_BYTES:
                _save(self._part(number, parts), pending, notes)
                pending = []
                parts += 1
            pending.append(piece)
            yield piece
        last = {"parts": parts, "history": history, "warnings": self._warnings}
        _save(self._part(number), pending, notes | last | {"dependencies": dependencies})

    def append(
        self, history: Mapping[str, Any], dependencies: Any, arrays: dict[str, Rows], is_last: bool
    ) -> None:
        """Store an iteration. The last needs no checkpoint, as the file is about to be finished."""
        pieces = ((name, piece) for name, rows in arrays.items() for piece in rows.pieces())
        saved = pieces if is_last else self._saving(history, dependencies, pieces)
        with writing(self._output):
            self.writer.append(history, saved)

    def finish(
        self, destination: Path, attributes: ByName, results: ByName, final: dict[str, Rows]
    ) -> None:
        """Complete the run file, and move it to the destination."""
        with writing(destination):
            self.writer.finish(attributes, results, final)
            destination.parent.mkdir(parents=True, exist_ok=True)
            publish(self._file, destination)

    def discard(self) -> None:
        """Remove the folder, and with it the chance to resume."""
        shutil.rmtree(self._folder, ignore_errors=True)

    def close(self) -> None:
        """Remove an unfinished file and release the lock. The checkpoints stay."""
        self._closing.close()
