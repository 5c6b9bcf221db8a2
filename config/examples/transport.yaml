# Your own equation: u is given where the flow enters, and the other walls are left to the forms.
scheme: transport.py:washing
domain: {shape: square, cells: 8}
boundary: [{where: x > 0, flux: 0}]
alpha: 1e-3
adapt: {tol_h: 5e-3, tol_alpha: 1e-3, options: {epsilon: 1e-3, most: 1}}
