# yaml-language-server: $schema=../case.schema.json
#
# Dose planning in a made-up cross-section, in cm and Gy: a full dose in a C-shaped volume, and as
# little as possible in the organ that it wraps around. make_dose_inputs.py writes both files. The
# dose spreads from its source and is absorbed, which is a simple model of radiation transport.
#
#     adareg solve config/examples/dose.yaml -o dose-run.nc

domain: {file: body.msh}
equation: {diffusion: 0.5, reaction: 1}  # the dose falls by a factor of e in √0.5 = 0.7 cm
target: {file: dose.nc}
observe: "where(hypot(x + 1, y + 2) < 1.5, 30, 1)"  # the organ counts thirtyfold
control: {lower: 0}
alpha: 1e-3
