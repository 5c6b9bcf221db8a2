# yaml-language-server: $schema=../case.schema.json
#
# A constant target on the L-shape, where quadratic elements need a mesh graded to the corner.
#
#     adareg solve config/examples/lshape.yaml -o lshape.nc

domain: {shape: lshape, cells: 8}
target: {expression: "1"}
alpha: 1e-4
degree: 2
adapt: {marking: doerfler, rtol_h: 0.01}
