"""A run in progress: the folder `OUTPUT.partial`, from which a killed solve resumes.

HDF5 does not survive a kill in mid-write. So beside the growing run file, each iteration is also
kept as a small classic NetCDF file that appears by renaming, and a resumed solve replays those.
"""

import json
import os
import shutil
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from pipeline_src.storage.files import lock, publish, writing
from pipeline_src.storage.layout import Snapshot
from pipeline_src.storage.writer import RunWriter


def _save(path: Path, snapshot: Snapshot, identity: str, warnings: list[str]) -> None:
    # Built in memory, because the NetCDF library is not dependable once a write has failed.
    file = netCDF4.Dataset(path.name, "w", format="NETCDF3_64BIT_DATA", memory=1)
    file.set_fill_off()
    file.setncatts({"identity": identity, "history": json.dumps(snapshot.history)})
    file.warnings = json.dumps(warnings)
    for name, values in snapshot.arrays.items():
        sizes = enumerate(values.shape)
        file.createVariable(
            name, values.dtype, [file.createDimension(f"{name}{i}", n) for i, n in sizes]
        )
    for name, values in snapshot.arrays.items():
        file[name][:] = values
    unfinished = path.with_suffix(".part")
    unfinished.write_bytes(file.close())
    unfinished.replace(path)


def _load(path: Path, identity: str, warnings: list[str]) -> Snapshot | None:
    # Read from memory, where a short file is an error rather than padded with zeros.
    with (
        suppress(OSError, RuntimeError, AttributeError, ValueError),
        netCDF4.Dataset(path.name, memory=path.read_bytes()) as file,
    ):
        file.set_auto_mask(False)
        if file.identity == identity:
            arrays = {name: variable[:] for name, variable in file.variables.items()}
            warnings += [text for text in json.loads(file.warnings) if text not in warnings]
            return Snapshot(json.loads(file.history), arrays)
    return None


class PartialRun:
    def __init__(
        self,
        output: Path,
        identity: str,
        cell_type: str,
        reference_nodes: np.ndarray,
        warnings: list[str],
    ) -> None:
        """`warnings` is stored with each iteration, and gains those of a resumed run."""
        self._output, self._identity, self._warnings = output, identity, warnings
        self._folder = output.with_name(f"{output.name}.partial")
        self._file = self._folder / "run.part"
        with writing(output):
            self._lock = lock(self._folder / "lock")
            self._file.unlink(missing_ok=True)
            self._writer = RunWriter(self._file, cell_type, reference_nodes)

    def _piece(self, number: int) -> Path:
        return self._folder / f"iteration-{number:06}.nc"

    def replay(self) -> Snapshot | None:
        """Take over the stored iterations, and return the last with its mesh."""
        last = None
        arrays: dict[str, np.ndarray] = {}
        with writing(self._output):
            for number in count():
                if (snapshot := _load(self._piece(number), self._identity, self._warnings)) is None:
                    break
                self._writer.append(snapshot)
                last, arrays = snapshot, arrays | snapshot.arrays
            for stale in self._folder.glob("iteration-*"):
                if stale.name >= self._piece(number).name:
                    stale.unlink()
        return last and Snapshot(last.history, arrays)

    def append(self, snapshot: Snapshot) -> None:
        with writing(self._output):
            _save(
                self._piece(snapshot.history["iteration"]), snapshot, self._identity, self._warnings
            )
            self._writer.append(snapshot)

    def finish(
        self,
        destination: Path,
        attributes: dict[str, Any],
        scalars: dict[str, float],
        final: dict[str, np.ndarray],
    ) -> None:
        with writing(destination):
            self._writer.finish(attributes, scalars, final)
            destination.parent.mkdir(parents=True, exist_ok=True)
            publish(self._file, destination)

    def discard(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def close(self) -> None:
        with suppress(OSError, RuntimeError):
            self._writer.close()
        self._file.unlink(missing_ok=True)
        os.close(self._lock)
