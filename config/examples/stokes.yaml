# Your own equation: Stokes flow by Taylor–Hood elements, adaptive in both α_h and the mesh.
scheme: stokes.py:stirring
domain: {shape: lshape, cells: 8}
alpha: 1e-6
degree: 2
adapt: {tol_h: 1e-4, tol_alpha: 5e-4}
