"""An experiment's runs as one Dataset."""

from contextlib import suppress
import json
from pathlib import Path
from typing import Any
import warnings

import xarray as xr

from adareg.report.quantities import DERIVED, QUANTITIES, quantity
from adareg.settings.validation import suggestion
from adareg.storage.identity import stored_attributes
from adareg.storage.opened_files import case_identity
from adareg.storage.run import Run, open_runs
from pipeline_src.errors import InputError, NotConvergedWarning


def _listed_runs(results: Path, name: str) -> dict[str, Any]:
    folder = results / "experiments"
    with suppress(OSError, ValueError):
        return dict(json.loads((folder / f"{name}.json").read_bytes()))
    built = sorted(path.stem for path in folder.glob("*.json"))
    remedy = f"{suggestion(name, built)} Or build it" if built else "Build it there"
    raise InputError(f"{results}: has no experiment `{name}`. {remedy} with Snakemake.")


def _variables(run: Run) -> xr.Dataset:
    """What a run has by iteration or as one number."""
    names = [name for name in QUANTITIES if name in DERIVED or name in run.history]
    values = {name: quantity(run, name) for name in names + run.recorded if name != "iteration"}
    values = {name: v.astype(str) if v.dtype == object else v for name, v in values.items()}
    variables = {name: (["iteration"][: v.ndim], v) for name, v in values.items()}
    return xr.Dataset(variables, {"iteration": run.history.iteration}).assign(status=run.status)


def experiment_dataset(results: Path, name: str) -> xr.Dataset:
    """See `adareg.open_experiment`."""
    listed = _listed_runs(results, name)
    rows = []
    for run_name, about in listed.items():
        path = results / "runs" / run_name / "run.nc"
        spectrum = results / "spectra" / f"{run_name}.nc"
        row = xr.Dataset({"status": "missing"})
        identity = stored_attributes(path).get("identity", "")
        if case_identity(identity) == about["identity"] and identity != about.get("stale"):
            is_its = stored_attributes(spectrum).get("run_identity") == identity
            with open_runs([path], [spectrum] if is_its else [])[0] as run:
                row = _variables(run)
        swept = about["swept"]
        if not isinstance(swept.get("alpha", ""), str):
            row = row.drop_vars("alpha", errors="ignore")
        row = row.rename({key: f"{key}_used" for key in swept if key in row})
        rows.append(row.assign(run=run_name).assign_coords(swept))
    stopped = (row for row in rows if row.status != "converged")
    if failed := ", ".join(f"{row.run.item()} ({row.status.item()})" for row in stopped):
        warnings.warn(f"no converged result: {failed}", NotConvergedWarning, stacklevel=3)
    if not swept:
        return rows[0]
    joined = xr.concat(rows, "combination", data_vars="all", coords=list(swept), join="outer")
    if len(swept) == 1:
        return joined.swap_dims(combination=next(iter(swept)))
    return joined.set_index(combination=list(swept)).unstack().transpose(*swept, ...)
