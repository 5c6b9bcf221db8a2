# yaml-language-server: $schema=../case.schema.json
#
# Three heaters in a steel plate, in SI units and kelvin. Its upper face radiates to walls at 300 K,
# and should be at 900 K. The steel conducts better as it gets hotter.
#
#     adareg solve config/examples/radiating.yaml -o radiating.nc

domain: {shape: box, size: [0.3, 0.05], cells: [30, 10]}
equation: {diffusion: "10 + 0.015*u"}
boundary:
  - {where: "y == 0.05", flux: "-0.8 * 5.67e-8 * (u^4 - 300^4)", target: 900}
  - {where: "x == 0", flux: "-60 * (u - 300)"}  # a cooled clamp
  - {where: "1", flux: "-5 * (u - 300)"}
control:
  actuators:  # each profile has the integral 1, so a setting is in W for each metre of its heater
    left: {profile: "2500 * (0.03 < x < 0.07) * (0.005 < y < 0.015)", lower: 0, upper: 4500}
    middle: {profile: "2500 * (0.13 < x < 0.17) * (0.005 < y < 0.015)", lower: 0, upper: 4500}
    right: {profile: "2500 * (0.23 < x < 0.27) * (0.005 < y < 0.015)", lower: 0, upper: 4500}
alpha: 0
degree: 2
