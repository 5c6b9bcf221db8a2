"""Writes wells.csv: made-up readings of a leak at (260, 290), with noise. Run it in this folder."""

from pathlib import Path

import numpy as np
import yaml

import adareg

NOISE = 0.5  # mg/l
LEAK = "0.5 * exp(-((x - 260)^2 + (y - 290)^2) / 50^2)"  # mg/l a day

random = np.random.default_rng(1)
rows = np.reshape(np.meshgrid([150, 330, 500, 670, 850], [70, 160, 250, 340, 430]), (2, -1)).T
wells = (rows + random.uniform(-35, 35, rows.shape)).round()

# An actuator whose bounds are equal is a given source, so this solves the equation alone.
case = yaml.safe_load(Path("wells.yaml").read_text()) | {
    "sensors": {"points": np.column_stack([wells, np.zeros(len(wells))])},
    "control": {"actuators": {"leak": {"profile": LEAK, "lower": 1, "upper": 1}}},
    "alpha": 1,
    "adapt": {"rtol_cost": 1e-5},
}
readings = adareg.solve(case)["sensors"].u.values + random.normal(0, NOISE, len(wells))
lines = [
    f"W{number},{x:.0f},{y:.0f},{reading:.2f}"
    for number, ((x, y), reading) in enumerate(zip(wells, readings, strict=True), 1)
]
Path("wells.csv").write_text("\n".join(["well,x (m),y (m),concentration (mg/l)", *lines, ""]))
