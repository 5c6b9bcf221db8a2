# yaml-language-server: $schema=../case.schema.json
#
# The plan of dose.yaml with a hard limit: no point of the organ may get more than 5 Gy.
#
#     adareg solve config/examples/dose_limit.yaml -o dose-limit.nc

domain: {file: body.msh}
equation: {diffusion: 0.5, reaction: 1}
target: {file: dose.nc}
state: {upper: 5, where: "hypot(x + 1, y + 2) < 1.5"}
control: {lower: 0}
alpha: 1e-3
