# yaml-language-server: $schema=config.schema.json
#
# The experiments of Power and Pryer's paper, and a comparison that goes beyond it.
# README.md in this folder describes every key.

results: results
claims: published.yaml

experiments:
  # Convergence of the estimators (the paper's section 5.1)
  gaussian_uniform:
    case:
      domain: {shape: interval, cells: 32}
      target: {kind: gaussian}
      alpha: 1e-8
      adapt: {strategy: fixed, refine: uniform, tol_h: 1e-6}
    spectra: all
  layer_uniform:
    case:
      domain: {shape: interval, cells: 32}
      target: {kind: boundary_layer}
      alpha: 1e-6
      adapt: {strategy: fixed, refine: uniform, tol_h: 1e-5}
    spectra: all
  gaussian_effectivity:
    case:
      domain: {shape: interval, cells: 100000}
      target: {kind: gaussian}
      adapt: {strategy: fixed, refine: none}
    sweep: {alpha: [1, 1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12]}
  layer_effectivity:
    case:
      domain: {shape: interval, cells: 100000}
      target: {kind: boundary_layer}
      adapt: {strategy: fixed, refine: none}
    sweep: {alpha: [1, 1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12]}
  gaussian_lowering:
    case:
      domain: {shape: interval, cells: 100000}
      target: {kind: gaussian}
      alpha: 1e-8
      adapt: {strategy: uniform, refine: none, rho: 0.5, tol_alpha: 1e-9}
  layer_lowering:
    case:
      domain: {shape: interval, cells: 100000}
      target: {kind: boundary_layer}
      alpha: 1e-6
      adapt: {strategy: uniform, refine: none, rho: 0.5, tol_alpha: 1e-8}

  # Adapting α_h alone (5.2)
  gaussian_alpha_only:
    case:
      domain: {shape: interval, cells: 10000}
      target: {kind: gaussian}
      alpha: 1e-8
      adapt: {strategy: paper, refine: none, rho: 0.5, tol_alpha: 1e-8}
    video: true
  layer_alpha_only:
    case:
      domain: {shape: interval, cells: 10000}
      target: {kind: boundary_layer}
      alpha: 1e-6
      adapt: {strategy: paper, refine: none, rho: 0.5, tol_alpha: 1e-7}
    video: true

  # Adapting α_h and the mesh (5.3, 5.4). The paper gives no starting meshes.
  gaussian_full:
    case:
      domain: {shape: interval, cells: 128}
      target: {kind: gaussian}
      alpha: 1e-8
      adapt: {strategy: paper, rho: 0.5, theta: 0.5, tol_alpha: 1e-6, tol_h: 1e-6}
    spectra: all
    video: true
  layer_full:
    case:
      domain: {shape: interval, cells: 128}
      target: {kind: boundary_layer}
      alpha: 1e-6
      adapt: {strategy: paper, rho: 0.5, theta: 0.5, tol_alpha: 1e-6, tol_h: 1e-5}
    spectra: all
    video: true
  disc_full:
    case:
      domain: {shape: square, cells: 32}
      target: {kind: disc, centre: [0.5, 0.5], radius: 0.1}
      alpha: 1e-8
      adapt: {strategy: paper, rho: 0.5, theta: 0.2, tol_alpha: 1e-5, tol_h: 1e-4}
    spectra: final
    video: true

  # Conditioning (5.5)
  uniform_conditioning:
    case:
      domain: {shape: interval}
      target: {kind: boundary_layer}
      adapt: {strategy: fixed, refine: none}
    sweep:
      domain.cells: [100, 400, 1600, 6400]
      alpha: [1, 1e-2, 1e-4, 1e-6, 1e-8]
    spectra: all
  layer_conditioning:
    case:
      domain: {shape: interval, cells: 100}
      target: {kind: boundary_layer}
      adapt: {strategy: paper, rho: 0.3, theta: 0.5, tol_alpha: 1e-5, tol_h: 1e-5}
    sweep: {alpha: [1, 1e-2, 1e-4, 1e-6, 1e-8, 1e-10]}
    spectra: all

  # Beyond the paper: other strategies at the tolerances of the full runs
  gaussian_strategies:
    case:
      domain: {shape: interval, cells: 128}
      target: {kind: gaussian}
      alpha: 1e-8
      adapt: {theta: 0.5, tol_alpha: 1e-6, tol_h: 1e-6}
    sweep: {adapt.strategy: [equidistribute, fixed]}
    spectra: all
  layer_strategies:
    case:
      domain: {shape: interval, cells: 128}
      target: {kind: boundary_layer}
      alpha: 1e-6
      adapt: {theta: 0.5, tol_alpha: 1e-6, tol_h: 1e-5}
    sweep: {adapt.strategy: [equidistribute, fixed]}
    spectra: all
  disc_strategies:
    case:
      domain: {shape: square, cells: 32}
      target: {kind: disc, centre: [0.5, 0.5], radius: 0.1}
      alpha: 1e-8
      adapt: {theta: 0.2, tol_alpha: 1e-5, tol_h: 1e-4}
    sweep: {adapt.strategy: [equidistribute, fixed]}
    spectra: final
  gaussian_balanced:
    case:
      domain: {shape: interval, cells: 128}
      target: {kind: gaussian}
      alpha: 1e-8
      adapt: {strategy: balanced, rtol_cost: 1e-6}
    spectra: all
  layer_balanced:
    case:
      domain: {shape: interval, cells: 128}
      target: {kind: boundary_layer}
      alpha: 1e-6
      adapt: {strategy: balanced, rtol_cost: 1e-7}
    spectra: all
  disc_balanced:
    case:
      domain: {shape: square, cells: 32}
      target: {kind: disc, centre: [0.5, 0.5], radius: 0.1}
      alpha: 1e-8
      adapt: {strategy: balanced}
    spectra: final
  disc_uniform:
    case:
      domain: {shape: square, cells: 28}  # its fifth halving only just meets the tolerance
      target: {kind: disc, centre: [0.5, 0.5], radius: 0.1}
      alpha: 1e-8
      adapt: {strategy: fixed, refine: uniform, tol_h: 1e-4}
    spectra: final
  disc_marking:
    case:
      domain: {shape: square, cells: 32}
      target: {kind: disc, centre: [0.5, 0.5], radius: 0.1}
      alpha: 1e-8
      adapt: {strategy: fixed, theta: 0.5, tol_h: 1e-4}
    sweep: {adapt.marking: [maximum, doerfler, equidistribution]}
  layer_rho_theta:
    case:
      domain: {shape: interval, cells: 128}
      target: {kind: boundary_layer}
      alpha: 1e-6
      adapt: {strategy: paper, tol_alpha: 1e-6, tol_h: 1e-5}
    sweep:
      adapt.rho: [0.1, 0.3, 0.5, 0.7]
      adapt.theta: [0.1, 0.3, 0.5, 0.7]

  # A control with bounds, where Newton's method needs α_h
  disc_bounded:
    case:
      domain: {shape: square, cells: 16}
      target: {kind: disc}
      control: {lower: -500, upper: 500}
      adapt: {rtol_cost: 1e-2}
    sweep:
      alpha: [1e-4, 1e-8, 1e-10, 1e-12]
      adapt: [{strategy: fixed}, {lowering: everywhere}, {lowering: by_cell}]
    keep_stopped: true
  bang_bang:
    case:
      domain: {shape: square, cells: 16}
      target: {kind: disc}
      alpha: 1e-12
      control: {lower: -500, upper: 500, sparsity: 1e-6}
      adapt: {rtol_cost: 1e-2}

  # A bang-bang control with α = 0, and with a small α in its place:
  #     snakemake --cores 2 results/figures/study_no_alpha.png results/tables/study_no_alpha_table.tex
  no_alpha:
    case:
      <<: &switching
        domain: {shape: square, cells: 8}
        target: sin(2*pi*x)*sin(2*pi*y)
        control: {lower: -30, upper: 30}
      alpha: 0
    sweep: {adapt.lowering: [by_cell, everywhere]}
    on_demand: true
  small_alpha:
    case:
      <<: *switching
      adapt: {strategy: fixed}
    sweep: {alpha: [1e-5, 1e-7, 1e-9, 1e-12]}
    keep_stopped: true
    on_demand: true

  # Does a large first α_h help with a nonlinear equation?
  #     snakemake --cores 2 results/tables/study_nonlinear.tex
  cubic:
    case:
      domain: {shape: square, cells: 8}
      equation: {reaction: 100*u^2}
      target: sin(2*pi*x)*sin(2*pi*y)
      control: {lower: -150, upper: 150}
    sweep: &from_large_or_not
      alpha: [1e-4, 1e-7, 1e-10]
      adapt.strategy: [balanced, fixed]
    keep_stopped: true
    on_demand: true
  radiating:
    case:
      domain: {shape: box, size: [0.2, 0.02], cells: [20, 2]}
      equation: {diffusion: 20}
      boundary:
        - {where: "y == 0.02", flux: "3000 - 0.8*5.67e-8*(u^4 - 300^4)", transfer: 10}
        - {where: "1", flux: 0}
      target: 800 + 100*cos(5*pi*x)
      control: {boundary: "y == 0", lower: 0, upper: 4e4}
    sweep: *from_large_or_not
    keep_stopped: true
    on_demand: true

  # L² against energy regularisation on the same meshes, with α = ℓ⁴ and α = ℓ² for the same ℓ.
  # The paper's Gaussian target changes with α, so here it is the Gaussian itself.
  gaussian_l2:
    case:
      domain: {shape: interval, cells: 512}
      target: {expression: "exp(-500*(x - 0.5)^2)"}
      regularisation: l2
      adapt: {strategy: fixed, refine: none}
    sweep: {alpha: [1e-4, 1e-6, 1e-8]}
    spectra: final
  gaussian_energy:
    case:
      domain: {shape: interval, cells: 512}
      target: {expression: "exp(-500*(x - 0.5)^2)"}
      regularisation: energy
      adapt: {strategy: fixed, refine: none}
    sweep: {alpha: [1e-2, 1e-3, 1e-4]}
    spectra: final
  layer_l2:
    case:
      domain: {shape: interval, cells: 512}
      target: {kind: boundary_layer}
      regularisation: l2
      adapt: {strategy: fixed, refine: none}
    sweep: {alpha: [1e-4, 1e-6, 1e-8]}
    spectra: final
  layer_energy:
    case:
      domain: {shape: interval, cells: 512}
      target: {kind: boundary_layer}
      regularisation: energy
      adapt: {strategy: fixed, refine: none}
    sweep: {alpha: [1e-2, 1e-3, 1e-4]}
    spectra: final
  disc_l2:
    case:
      domain: {shape: square, cells: 128}
      target: {kind: disc}
      regularisation: l2
      adapt: {strategy: fixed, refine: none}
    sweep: {alpha: [1e-4, 1e-6, 1e-8]}
    spectra: final
  disc_energy:
    case:
      domain: {shape: square, cells: 128}
      target: {kind: disc}
      regularisation: energy
      adapt: {strategy: fixed, refine: none}
    sweep: {alpha: [1e-2, 1e-3, 1e-4]}
    spectra: final

  # Awkward problems whose optimum is known, to judge the stated error of J
  smooth_wave:
    case:
      domain: {shape: square, cells: 4}
      target: {kind: sine}
      alpha: 1e-3
      adapt: {strategy: balanced}
    sweep: &degrees {degree: [1, 2, 3]}
  near_resonance:
    case:
      domain: {shape: interval, cells: 10}
      equation: {reaction: -2520}
      target: sin(16*pi*x)
      alpha: 1e-2
    sweep: *degrees
  jump_inside_a_cell:
    case:
      domain: {shape: interval, cells: 8}
      equation: {diffusion: "where(x < 1/3, 1, 4)"}
      target: "where(x < 1/3, sin(3*pi*x), -sin(3*pi*(1 - x)/2)/2)"
      alpha: 1e-4
    sweep: *degrees
  narrow_well:
    case:
      domain: {shape: square, cells: 4}
      equation: {source: "1e6 * (abs(x - 0.3) < 5e-4 and abs(y - 0.6) < 5e-4)"}
      target: 0
      alpha: 1e-2
    sweep: *degrees
  end_of_a_contact:  # u = √r sin(θ/2) around (0.37, 0), and z = u x (1 − x) (1 − y²) / 5
    case:
      domain: {shape: square, cells: 4}
      equation:
        source: -20 * sqrt(hypot(x - 0.37, y)) * sin(atan2(y, x - 0.37)/2) * x*(1 - x)*(1 - y^2)
      boundary:
        - {where: y == 0 and x < 0.37, flux: 0}
        - {where: 1, value: "sqrt(hypot(x - 0.37, y)) * sin(atan2(y, x - 0.37)/2)"}
      target: >-
        sqrt(hypot(x - 0.37, y)) * sin(atan2(y, x - 0.37)/2) * (1.4 + 0.4*(x*(1 - x) - y^2))
        + (sin(atan2(y, x - 0.37)/2) * (1 - 2*x)*(1 - y^2) + cos(atan2(y, x - 0.37)/2) * 2*x*y*(1 - x))
        / sqrt(hypot(x - 0.37, y)) / 5
      alpha: 1e-2
    sweep: *degrees
  active_bounds:  # u = 0 and z = sin(2πx) sin(πy) / 100
    case:
      domain: {shape: square, cells: 4}
      equation: {source: "-max(-30, min(100*sin(2*pi*x)*sin(pi*y), 50))"}
      control: {lower: -30, upper: 50}
      target: 0.05*pi^2*sin(2*pi*x)*sin(pi*y)
      alpha: 1e-4
    sweep: *degrees

  # When a cell with η_h,T < η_α,T is left unmarked: snakemake --cores 2 layer_exclusion
  gaussian_exclusion:
    case:
      domain: {shape: interval}
      target: {kind: gaussian}
      alpha: 1e-8
      adapt: {strategy: paper, tol_alpha: 1e-6, tol_h: 1e-6, max_iterations: 300, max_vertices: 500000}
    sweep: &exclusions
      adapt.exclude: [always, while_lowering, never]
      domain.cells: [32, 100, 128]
    keep_stopped: true
    on_demand: true
  layer_exclusion:
    case:
      domain: {shape: interval}
      target: {kind: boundary_layer}
      alpha: 1e-6
      adapt: {strategy: paper, tol_alpha: 1e-6, tol_h: 1e-5, max_iterations: 300, max_vertices: 500000}
    sweep: *exclusions
    keep_stopped: true
    on_demand: true

  # Two readings of the paper, from several starting meshes. docs/method.md says what they show.
  #     snakemake --cores 2 results/figures/study_readings.png results/tables/study_readings_table.tex
  gaussian_first_reading:
    case:
      domain: {shape: interval}
      target: {kind: gaussian}
      alpha: 1e-8
      adapt: {strategy: paper, tol_alpha: 1e-6, tol_h: 1e-6, max_iterations: 300}
    sweep: &starts {domain.cells: [4, 8, 10, 16, 32, 128]}
    keep_stopped: true
    on_demand: true
  gaussian_second_reading:
    case:
      scheme: second_reading.py:with_alpha_h
      domain: {shape: interval}
      target: {kind: gaussian}
      alpha: 1e-8
      adapt: {strategy: paper, exclude: always, tol_alpha: 1e-6, tol_h: 1e-6, max_iterations: 300}
    sweep: *starts
    keep_stopped: true
    on_demand: true
  layer_first_reading:
    case:
      domain: {shape: interval}
      target: {kind: boundary_layer}
      alpha: 1e-6
      adapt: {strategy: paper, tol_alpha: 1e-6, tol_h: 1e-5, max_iterations: 300}
    sweep: *starts
    keep_stopped: true
    on_demand: true
  layer_second_reading:
    case:
      scheme: second_reading.py:with_alpha_h
      domain: {shape: interval}
      target: {kind: boundary_layer}
      alpha: 1e-6
      adapt: {strategy: paper, exclude: always, tol_alpha: 1e-6, tol_h: 1e-5, max_iterations: 300}
    sweep: *starts
    keep_stopped: true
    on_demand: true
  disc_first_reading:
    case:
      domain: {shape: square}
      target: {kind: disc, centre: [0.5, 0.5], radius: 0.1}
      alpha: 1e-8
      adapt: {strategy: paper, theta: 0.2, tol_alpha: 1e-5, tol_h: 1e-4, max_iterations: 300}
    sweep: &disc_starts {domain.cells: [4, 8, 10, 16, 32]}
    keep_stopped: true
    on_demand: true
  disc_second_reading:
    case:
      scheme: second_reading.py:with_alpha_h
      domain: {shape: square}
      target: {kind: disc, centre: [0.5, 0.5], radius: 0.1}
      alpha: 1e-8
      adapt: {strategy: paper, exclude: always, theta: 0.2, tol_alpha: 1e-5, tol_h: 1e-4, max_iterations: 300}
    sweep: *disc_starts
    keep_stopped: true
    on_demand: true

  # Going back to the starting mesh once α_h is lowered:
  #     snakemake --cores 2 results/figures/study_coarsening.png
  gaussian_coarsening:
    case:
      domain: {shape: interval, cells: 128}
      target: {kind: gaussian}
      alpha: 1e-8
      adapt: {strategy: paper, tol_alpha: 1e-6, tol_h: 1e-6}
    sweep: &coarsening
      adapt.coarsen: [false, true]
      adapt.exclude: [while_lowering, never]
    spectra: final
    on_demand: true
  layer_coarsening:
    case:
      domain: {shape: interval, cells: 128}
      target: {kind: boundary_layer}
      alpha: 1e-6
      adapt: {strategy: paper, tol_alpha: 1e-6, tol_h: 1e-5}
    sweep: *coarsening
    spectra: final
    on_demand: true
  disc_coarsening:
    case:
      domain: {shape: square, cells: 32}
      target: {kind: disc, centre: [0.5, 0.5], radius: 0.1}
      alpha: 1e-8
      adapt: {strategy: paper, theta: 0.2, tol_alpha: 1e-5, tol_h: 1e-4, max_vertices: 100000}
    sweep: *coarsening
    spectra: final
    keep_stopped: true
    on_demand: true

  # Large runs, outside the default build: snakemake --cores 2 disc_paper_size
  disc_paper_size:
    case:
      domain: {shape: square, cells: 32}
      target: {kind: disc, centre: [0.5, 0.5], radius: 0.1}
      alpha: 1e-8
      adapt: {strategy: paper, rho: 0.5, theta: 0.2, tol_alpha: 1e-5, tol_h: 2.4e-5}
    ranks: 2
    on_demand: true
  ball_3d:
    case:
      domain: {shape: cube, cells: 8}
      target: {kind: disc, centre: [0.5, 0.5, 0.5], radius: 0.25}
      alpha: 1e-6
      adapt: {rtol_h: 0.7}
    ranks: 2
    on_demand: true

  # Cases of config/examples/ that the tutorial walks through.
  example_wells: {case: examples/wells.yaml}
  example_heaters: {case: examples/heaters.yaml}
  example_radiating: {case: examples/radiating.yaml}

figures:
  fig01_gaussian_solution:
    kind: solution
    paper: true
    experiments: [gaussian_alpha_only]
    caption: The Gaussian example's target, exact state and exact adjoint.
  fig02_layer_solution:
    kind: solution
    paper: true
    experiments: [layer_alpha_only]
    caption: The boundary-layer example's exact state and adjoint.
  fig03_convergence:
    kind: convergence
    paper: true
    experiments:
      - gaussian_uniform
      - gaussian_effectivity
      - gaussian_lowering
      - layer_uniform
      - layer_effectivity
      - layer_lowering
    caption: >-
      The Gaussian (top) and the boundary layer (bottom). Left, uniform refinement with α_h = α.
      Middle, effectivity against α on a fixed mesh. Right, α_h lowered uniformly towards α.
  fig04_gaussian_alpha_only:
    kind: history
    paper: true
    experiments: [gaussian_alpha_only]
    caption: The Gaussian on a fixed mesh, adapting α_h alone.
  fig05_gaussian_alpha_only_stills:
    kind: stills
    paper: true
    experiments: [gaussian_alpha_only]
    stills: 3
    caption: The Gaussian on a fixed mesh. α_h, its cell estimator and the state as the loop goes.
  fig06_layer_alpha_only:
    kind: history
    paper: true
    experiments: [layer_alpha_only]
    caption: The boundary layer on a fixed mesh, adapting α_h alone.
  fig07_layer_alpha_only_stills:
    kind: stills
    paper: true
    experiments: [layer_alpha_only]
    caption: The boundary layer on a fixed mesh. α_h, its cell estimator and the state as the loop goes.
  fig08_gaussian_full:
    kind: history
    paper: true
    experiments: [gaussian_full]
    caption: The Gaussian, adapting α_h and the mesh.
  fig09_gaussian_full_stills:
    kind: stills
    paper: true
    experiments: [gaussian_full]
    caption: The Gaussian, adapting α_h and the mesh. α_h, both cell estimators, the state and the cells' widths.
  fig10_layer_full:
    kind: history
    paper: true
    experiments: [layer_full]
    caption: The boundary layer, adapting α_h and the mesh.
  fig11_layer_full_stills:
    kind: stills
    paper: true
    experiments: [layer_full]
    caption: The boundary layer, adapting α_h and the mesh. α_h, both cell estimators, the state and the cells' widths.
  fig12_disc:
    kind: fields
    paper: true
    experiments: [disc_full]
    control: f_projected
    caption: >-
      The disc at the last iteration. α_h with the mesh, the state and the paper's projected control, each also
      along a line. Below them, the size of the cells and the mesh.
  fig13_uniform_conditioning:
    kind: uniform_conditioning
    paper: true
    experiments: [uniform_conditioning]
    caption: Condition number and extreme eigenvalues on uniform 1D meshes with α_h = α.
  fig14_adaptive_conditioning:
    kind: conditioning
    paper: true
    experiments: [layer_conditioning]
    caption: >-
      The boundary layer under the adaptive loop, for several α. Conditioning and estimators at
      every iteration, with a marker at the last. η_α is zero for α = 1.

  study_comparison:
    kind: comparison
    experiments:
      - gaussian_full
      - gaussian_strategies
      - gaussian_balanced
      - gaussian_uniform
      - layer_full
      - layer_strategies
      - layer_balanced
      - layer_uniform
      - disc_full
      - disc_strategies
      - disc_balanced
      - disc_uniform
    caption: >-
      Five methods. The error or the estimator in the X-norm, the stated error of J, the mean of α_h
      and the condition number (in 2D at the last iteration only), against all the unknowns solved for.
  study_marking:
    kind: rates
    experiments: [disc_marking, disc_uniform]
    caption: The disc with α_h = α under three markings and under uniform refinement.
  study_rho_theta:
    kind: heatmap
    experiments: [layer_rho_theta]
    caption: The work of the paper's strategy on the boundary layer, over ρ and θ.
  study_bounded:
    kind: work
    experiments: [disc_bounded]
    caption: The disc with |f| ≤ 500, to 1% in J. Newton's method with α_h = α, and with α_h lowered.
  study_bang_bang:
    kind: fields
    experiments: [bang_bang]
    caption: The disc with |f| ≤ 500, a sparsity term and α = 1e-12. The control is mostly at a bound or zero.
  study_no_alpha:
    kind: lines
    experiments: [no_alpha, small_alpha]
    x: unknowns_solved_for
    y: [alpha_h_mean, alpha_h_min, eta_alpha, J]
    labels:
      by_cell: $\alpha = 0$, by cell
      everywhere: $\alpha = 0$, everywhere
    caption: >-
      A bang-bang control with α = 0, where α_h is lowered by cell or everywhere, beside runs with a
      fixed small α. The square of η_α is the gap, which is 0 where α is fixed.
  study_no_alpha_table:
    kind: table
    experiments: [no_alpha, small_alpha]
    columns: [cost, cost_error, vertices, unknowns_solved_for]
    labels: {no_alpha: Lowered, small_alpha: Fixed, by_cell: by cell}
    caption: What those runs end with, and their work.
  study_nonlinear:
    kind: table
    experiments: [cubic, radiating]
    columns: [cost, cost_error, vertices, unknowns_solved_for]
    caption: Two nonlinear problems, with α_h lowered from a large value, or fixed at α.
  study_energy:
    kind: regularisations
    experiments: [gaussian_l2, gaussian_energy, layer_l2, layer_energy, disc_l2, disc_energy]
    caption: >-
      L² and energy regularisation on the paper's three targets, each for three values of α. The size
      of the control, the error of J and the condition number on one mesh, against the misfit that is achieved.
  study_stated_error:
    kind: stated_error
    experiments:
      - smooth_wave
      - near_resonance
      - jump_inside_a_cell
      - narrow_well
      - end_of_a_contact
      - active_bounds
    optima:  # from closed forms and series; tests/test_stated_error.py works them out again
      smooth_wave: 0.035048410
      near_resonance: 0.076156546
      jump_inside_a_cell: 0.055129096
      narrow_well: 0.0037356737
      end_of_a_contact: 0.032969763
      active_bounds: 0.0792723
    caption: >-
      The stated error of J against the true one, for six problems with a known optimum. Large
      markers are the results at the default tolerance, and small ones the iterations before them.
  example_wells:
    kind: answer
    experiments: [example_wells]
    caption: The source of a pollutant in an aquifer, from 25 noisy wells, with α found from the noise.
  example_heaters:
    kind: answer
    experiments: [example_heaters]
    caption: Four heating rods keep the face of a platen near 180 °C, while no point passes 195 °C.
  example_radiating:
    kind: answer
    experiments: [example_radiating]
    caption: Three heaters hold the radiating face of a plate near 900 K.
  study_coarsening:
    kind: comparison
    experiments: [gaussian_coarsening, layer_coarsening, disc_coarsening]
    caption: The paper's loop with and without one return to the starting mesh, under two exclusions.
  study_readings:
    kind: lines
    experiments: &readings
      - gaussian_first_reading
      - gaussian_second_reading
      - layer_first_reading
      - layer_second_reading
      - disc_first_reading
      - disc_second_reading
    x: domain.cells
    y: [iteration, n_vertices]
    split: target.kind
    labels:
      gaussian_first_reading: &first $\alpha$ in $\eta_h$, as printed
      gaussian_second_reading: &second $\alpha_h$ in $\eta_h$
      layer_first_reading: *first
      layer_second_reading: *second
      disc_first_reading: *first
      disc_second_reading: *second
    published: &published
      gaussian_first_reading: &gaussian {iteration: 59, n_vertices: 5e4}
      gaussian_second_reading: *gaussian
      layer_first_reading: &layer {iteration: 70, n_vertices: 1e5}
      layer_second_reading: *layer
      disc_first_reading: &disc {iteration: 59, n_vertices: 7e5}
      disc_second_reading: *disc
    caption: >-
      The iterations and the final size of the paper's three examples under two readings of η_h,
      against the cells along a side of the starting mesh.
  study_readings_table:
    kind: table
    experiments: *readings
    columns: [domain.cells, iteration, n_vertices, alpha_h_max]
    labels:
      gaussian_first_reading: Gaussian, $\alpha$
      gaussian_second_reading: Gaussian, $\alpha_h$
      layer_first_reading: Layer, $\alpha$
      layer_second_reading: Layer, $\alpha_h$
      disc_first_reading: Disc, $\alpha$
      disc_second_reading: Disc, $\alpha_h$
    published: *published
    caption: The same runs, with α or α_h in η_h, beside the published numbers.
  study_gaussian_exclusion:
    kind: heatmap
    experiments: [gaussian_exclusion]
    caption: The paper's loop on the Gaussian, by exclusion and starting mesh. Algorithm 1 has `always`.
  study_layer_exclusion:
    kind: heatmap
    experiments: [layer_exclusion]
    caption: The paper's loop on the layer, by exclusion and starting mesh. Algorithm 1 has `always`.
