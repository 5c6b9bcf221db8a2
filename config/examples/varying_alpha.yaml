# The paper's last open problem: α = α(x), with α_h of degree 0 and 1.
#
#     snakemake --cores 2 --configfile config/examples/varying_alpha.yaml
results: results_varying_alpha
experiments:
  varying_alpha:
    case:
      domain: {shape: square, cells: 4}
      alpha: 1e-3
      degree: 2
      adapt: {refine: uniform, levels: 6}
    sweep:
      scheme:
        - varying_alpha.py:paper_to_its_limit
        - varying_alpha.py:paper_to_the_optimum
        - varying_alpha.py:cost_to_the_optimum
      adapt.options.degree: [0, 1]
figures:
  varying_alpha:
    kind: lines
    experiments: varying_alpha
    x: h
    y: error
    hue: scheme
    title: Quadratic elements, with $\alpha_h$ of degree 0 and 1
    labels:
      - paper's form against its own limit, degree 0
      - paper's form against its own limit, degree 1
      - paper's form against the optimum, degree 0
      - paper's form against the optimum, degree 1
      - $z/\alpha_h$ against the optimum, degree 0
      - $z/\alpha_h$ against the optimum, degree 1
  varying_alpha_orders: {kind: convergence, experiments: varying_alpha, y: error}
