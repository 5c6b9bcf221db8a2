"""Which runs a figure's `labels` speak of, for legends and tables alike."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from adareg.report.quantities import differing_keys
from adareg.storage.run import Run


def _names(run: Run, differing: Sequence[str]) -> list[tuple[str, object]]:
    """What a label may call a run, each with the key whose value that is."""
    keys = [key for key in (*run.swept, *run.settings) if key in differing]
    values = [(key, run.shown(key)) for key in keys]
    functions = [(key, text.rpartition(":")[2]) for key, text in values if isinstance(text, str)]
    return [("run", run.name), *values, *functions, ("experiment", run.experiment)]


def labelled(runs: Sequence[Run], labels: Mapping[str, str]) -> dict[Run, dict[str, str]]:
    """For each run, the entries of `labels` that name it, each with the key that it stands for.

    An entry names a run, its experiment, a value in which it differs from others, or a function.
    """
    if not labels:
        return {run: {} for run in runs}
    spelled: dict[object, str] = {}
    for entry in labels:
        spelled[entry] = entry
        if entry in ("true", "false"):
            spelled[entry.title()] = entry
        with suppress(ValueError):
            spelled[float(entry)] = entry
    differing = differing_keys(runs, {key for run in runs for key in (*run.swept, *run.settings)})
    found: dict[Run, dict[str, str]] = {run: {} for run in runs}
    for run in runs:
        for key, name in _names(run, differing):
            if name in spelled:
                found[run].setdefault(spelled[name], key)
    return found


def labels_by_key(
    rows: Sequence[Sequence[Run]], labels: Mapping[str, str] | Sequence[str] | None
) -> list[dict[str, str]]:
    """The user's texts for each row of a table, by the key that each stands for.

    A row is of one run or of several. A list of labels counts only if it has one for each row.
    """
    if not isinstance(labels, Mapping):
        in_order = labels if labels and len(labels) == len(rows) else [""] * len(rows)
        return [{"run": label} if label else {} for label in in_order]
    entries = labelled([run for runs in rows for run in runs], labels)
    shared = (
        [item for item in entries[first].items() if all(item[0] in entries[r] for r in others)]
        for first, *others in rows
    )
    return [{key: labels[entry] for entry, key in own} for own in shared]
