# Your own equation: a cubic sink, with Algorithm 1 adapting both α_h and the mesh.
scheme: semilinear.py:semilinear
domain: {shape: lshape, cells: 8}
target: {kind: disc, centre: [0.35, 0.35], radius: 0.2}
alpha: 1e-5
adapt: {tol_h: 2e-3, tol_alpha: 1e-3, options: {c: 100}}
