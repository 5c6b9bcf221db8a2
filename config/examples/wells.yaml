# yaml-language-server: $schema=../case.schema.json
#
# Where does a pollutant enter an aquifer? Twenty-five wells measure it to about 0.5 mg/l. Lengths
# are in metres and times in days. make_well_readings.py made the readings up from a known leak.
#
#     adareg solve config/examples/wells.yaml -o wells.nc

domain: {shape: box, size: [1000, 500], cells: [20, 10]}
equation:
  velocity: [1, 0]              # of the groundwater
  diffusion: [[30, 0], [0, 6]]  # it disperses more along the flow than across it
  reaction: 5e-4                # and decays
boundary:
  - {where: "x == 0", value: 0}
  - {where: "1", flux: 0}
sensors: {file: wells.csv}
control: {where: "x < 500", lower: 0}  # the industrial estate
alpha: {noise: 0.5}
degree: 2
adapt: {rtol_cost: 1e-2}
