# yaml-language-server: $schema=../config.schema.json
#
# A smaller α follows the target more closely, with a larger control. This draws the trade-off.
#
#     snakemake --cores 2 --configfile config/examples/choosing_alpha.yaml

results: results-choosing-alpha

experiments:
  dose:
    case:
      domain: {file: body.msh}
      equation: {diffusion: 0.5, reaction: 1}
      target: {file: dose.nc}
      observe: "where(hypot(x + 1, y + 2) < 1.5, 30, 1)"
      control: {lower: 0}
    sweep: {alpha: [1, 0.1, 1e-2, 1e-3, 1e-4]}

figures:
  tradeoff:
    kind: tradeoff
    experiments: [dose]
    caption: The misfit against the size of the control, and the terms of the cost, as α falls.
