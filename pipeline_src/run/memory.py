"""`Step.memory` in a checkpoint, which takes neither every name nor every type of number."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

PREFIX = "memory_"


def packed(memory: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The arrays in double precision, under names that hold their own names and their types."""
    labels = {f"{values.dtype.name} {name}": values for name, values in sorted(memory.items())}
    return {PREFIX + label.encode().hex(): values.astype(float) for label, values in labels.items()}


def unpacked(names: Iterable[str], load: Callable[[str], np.ndarray]) -> dict[str, np.ndarray]:
    """The memory among a checkpoint's arrays of these names."""
    memory = {}
    for stored_as in names:
        if stored_as.startswith(PREFIX):
            dtype, name = bytes.fromhex(stored_as.removeprefix(PREFIX)).decode().split(" ", 1)
            memory[name] = load(stored_as).astype(dtype)
    return memory
