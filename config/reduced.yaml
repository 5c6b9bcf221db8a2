# yaml-language-server: $schema=config.schema.json
#
# Every rule of the workflow at a small size, to try an installation or a cluster:
#
#     snakemake --cores 2 --configfile config/reduced.yaml

results: results-reduced
claims: published.yaml

experiments:
  layer_full:
    case:
      domain: {shape: interval, cells: 128}
      target: {kind: boundary_layer}
      alpha: 1e-6
      adapt: {strategy: paper, rho: 0.5, theta: 0.5, tol_alpha: 1e-6, tol_h: 1e-5}
    spectra: final
    video: true
  layer_lowering:
    case:
      domain: {shape: interval, cells: 128}
      target: {kind: boundary_layer}
      alpha: 1e-6
      adapt: {strategy: uniform, refine: none, rho: 0.1, tol_alpha: 1e-6}
  layer_conditioning:
    case:
      domain: {shape: interval, cells: 128}
      target: {kind: boundary_layer}
      adapt: {strategy: fixed, refine: uniform, tol_h: 1e-3}
    sweep: {alpha: [1e-2, 1e-4]}
    spectra: all
  disc_full:
    case:
      domain: {shape: square, cells: 8}
      target: {kind: disc, radius: 0.25}
      alpha: 1e-5
      adapt: {rtol_h: 0.4}
    spectra: final
    video: true
    ranks: 2

figures:
  layer_solution: {kind: solution, experiments: layer_full, paper: true, caption: The exact solution.}
  layer_history: {kind: history, experiments: layer_full, caption: The paper's loop on the layer.}
  layer_stills: {kind: stills, experiments: layer_full, stills: 2, caption: Two of its iterations.}
  disc: {kind: fields, experiments: disc_full, caption: "α_h, the state and the control."}
  convergence:
    kind: convergence
    experiments: [layer_full, layer_conditioning, layer_lowering]
    caption: The estimators as h, α and α_h vary.
  conditioning:
    kind: conditioning
    experiments: layer_conditioning
    caption: Conditioning under uniform refinement.
  comparison:
    kind: comparison
    experiments: [layer_full, layer_lowering, disc_full]
    caption: Accuracy against work.
