# yaml-language-server: $schema=../case.schema.json
#
# The state should be 1 in a ball inside the unit cube, and 0 around it.
#
#     adareg solve config/examples/ball.yaml -o ball.nc

domain: {shape: cube, cells: 4}
target: {expression: "(x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2 <= 0.25^2"}
alpha: 1e-5
