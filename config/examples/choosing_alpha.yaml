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
      target: {file: dose.nc}
    sweep: {alpha: [100, 10, 1, 0.1, 1e-2, 1e-3, 1e-4]}

figures:
  tradeoff:
    kind: tradeoff
    experiments: [dose]
    caption: The misfit against the size of the control, and the terms of the cost, as α falls.
