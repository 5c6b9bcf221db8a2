# yaml-language-server: $schema=../case.schema.json
#
# A hot plate in SI units, by the physical groups of part.geo. Which heating keeps its face at 350 K,
# although a bore beneath it is cooled?
#
#     adareg check config/examples/part.yaml --plot part-regions.png
#     adareg solve config/examples/part.yaml -o part.nc

domain: {file: part.msh}
equation:
  diffusion: {tags: {steel: 45, base: 0.2}}
boundary:  # flux = transfer · the temperature outside
  - {where: {tag: water}, transfer: 1000, flux: "1000 * 293"}
  - {where: {tag: air}, transfer: 10, flux: "10 * 293"}
target: 350
observe: "y > 0.044"
control: {where: {tag: heater}, lower: 0, upper: 4e6}  # W/m³
alpha: 1e-14
