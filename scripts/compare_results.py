"""Exit 0 if two results folders hold the same files and the same numbers, timings aside."""

from pathlib import Path
import sys

import numpy as np
import xarray as xr


def outputs(folder: Path) -> list[Path]:
    files = (path.relative_to(folder) for path in folder.rglob("*.*") if path.is_file())
    return sorted(path for path in files if path.parts[0] != "logs")


def compare(first: np.ndarray, second: np.ndarray, label: str) -> None:
    """On several ranks, the order of sums and of a cell's corners can vary."""
    if first.dtype.kind == "f":
        size = np.abs(first[np.isfinite(first)]).max(initial=0)
        np.testing.assert_allclose(first, second, rtol=0, atol=1e-6 * size, err_msg=label)
    else:
        first, second = (np.sort(a) if a.ndim == 2 else a for a in (first, second))
        np.testing.assert_array_equal(first, second, err_msg=label)


def main(first: Path, second: Path) -> None:
    files = outputs(first)
    if files != outputs(second) or not files:
        sys.exit(f"The files differ, or there are none: {set(files) ^ set(outputs(second))}")
    datasets = [path for path in files if path.suffix == ".nc"]
    for path in datasets:
        one, other = xr.open_groups(first / path), xr.open_groups(second / path)
        for group in one.keys() | other.keys():
            for name, variable in one[group].variables.items():
                if not str(name).startswith(("time_", "solver")):
                    compare(variable.values, other[group][name].values, f"{path}: {name}")
            if one[group].attrs.get("ranks") != other[group].attrs.get("ranks"):
                sys.exit(f"{path} was made on another number of ranks.")
    if (first / "claims.csv").read_text() != (second / "claims.csv").read_text():
        sys.exit("The claims differ.")
    print(f"{len(files)} files are in both; the claims and {len(datasets)} NetCDF files agree.")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
