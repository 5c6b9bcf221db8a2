# yaml-language-server: $schema=../case.schema.json
#
# Dose planning in a made-up cross-section, in cm and Gy: a full dose in a C-shaped volume, and
# none in the organ that it wraps around. make_dose_inputs.py writes both files. It shows the
# method, and is no model of radiation transport.
#
#     adareg solve config/examples/dose.yaml -o dose-run.nc

domain: {file: body.msh}
target: {file: dose.nc}
alpha: 1e-3  # in cm⁴: features narrower than about α^(1/4) = 0.18 cm are smoothed out
