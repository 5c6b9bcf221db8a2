# yaml-language-server: $schema=../case.schema.json
#
# Four heating rods in a steel platen, in SI units and °C. Its face should be at 180, although it is
# cooled more towards the right. No point of the platen may pass 195.
#
#     adareg solve config/examples/heaters.yaml -o heaters.nc

domain: {shape: box, size: [0.4, 0.08], cells: [40, 8]}
equation: {diffusion: 45}
boundary:  # flux = transfer · the temperature outside
  - {where: "y == 0.08", transfer: "40 + 200*x", flux: "20 * (40 + 200*x)"}
  - {where: "1", transfer: 10, flux: "20 * 10"}
target: 180
observe: "y > 0.07"
control:
  actuators:  # each profile has the integral 1, so a setting is in W for each metre of its rod
    left: {profile: "2500 * (0.04 < x < 0.06) * (0.02 < y < 0.04)", lower: 0, upper: 1800}
    middle left: {profile: "2500 * (0.14 < x < 0.16) * (0.02 < y < 0.04)", lower: 0, upper: 1800}
    middle right: {profile: "2500 * (0.24 < x < 0.26) * (0.02 < y < 0.04)", lower: 0, upper: 1800}
    right: {profile: "2500 * (0.34 < x < 0.36) * (0.02 < y < 0.04)", lower: 0, upper: 1800}
state: {upper: 195}
alpha: 1e-14
degree: 2
