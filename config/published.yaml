# The numbers stated in J. Power and T. Pryer, "Adaptive Regularisation for PDE-Constrained
# Optimal Control", arXiv:2503.11386, section 5.
#
# Tolerances follow how the paper states a number: a count is exact, a value to two digits is
# within 0.05, a size to one digit within a factor of 2, an order of magnitude within a factor of
# 3.2 (half a decade), and a slope read from a plot of adaptive runs within 0.2.

claims:
  gaussian_error_order:
    statement: Gaussian, order of the error
    experiment: gaussian_uniform
    measure: error_order
    published: 1
    within: 0.05
  gaussian_estimator_order:
    statement: Gaussian, order of η_h
    experiment: gaussian_uniform
    measure: eta_h_order
    published: 1
    within: 0.05
  gaussian_effectivity:
    statement: Gaussian, effectivity for every α
    experiment: gaussian_effectivity
    measure: effectivity
    published: 4.9
    within: 0.05
  layer_error_order:
    statement: Layer, order of the error
    experiment: layer_uniform
    measure: error_order
    published: 1
    within: 0.05
  layer_estimator_order:
    statement: Layer, order of η_h
    experiment: layer_uniform
    measure: eta_h_order
    published: 1
    within: 0.05
  layer_effectivity:
    statement: Layer, effectivity for every α
    experiment: layer_effectivity
    measure: effectivity
    published: 4.9
    within: 0.05
  gaussian_alpha_only_iterations:
    statement: Gaussian, α_h alone, iterations
    experiment: gaussian_alpha_only
    measure: iterations
    published: 201
    within: 0
  gaussian_alpha_only_max_alpha:
    statement: Gaussian, α_h alone, largest α_h
    experiment: gaussian_alpha_only
    measure: alpha_h_max
    published: 1e-4
    within_factor: 3.2
  gaussian_alpha_only_effectivity:
    statement: Gaussian, α_h alone, final effectivity
    experiment: gaussian_alpha_only
    measure: effectivity
    published: 4.9
    within: 0.05
  layer_alpha_only_iterations:
    statement: Layer, α_h alone, iterations
    experiment: layer_alpha_only
    measure: iterations
    published: 76
    within: 0
  layer_alpha_only_max_alpha:
    statement: Layer, α_h alone, largest α_h
    experiment: layer_alpha_only
    measure: alpha_h_max
    published: 1
    within_factor: 3.2
  layer_alpha_only_effectivity:
    statement: Layer, α_h alone, final effectivity
    experiment: layer_alpha_only
    measure: effectivity
    published: 4.9
    within: 0.05
  gaussian_full_iterations:
    statement: Gaussian, full loop, iterations
    experiment: gaussian_full
    measure: iterations
    published: 59
    within: 0
    reason: >-
      Legacy FEniCS takes 159 too, and other starting meshes and exclusions take up to 203. With
      α_h for α in η_h it takes 63 to 69 from 4 to 16 cells, but over 100 from 32. That second
      reading is a hypothesis, and no count of it is exact.
  gaussian_full_vertices:
    statement: Gaussian, full loop, final vertices
    experiment: gaussian_full
    measure: vertices
    published: 5e4
    within_factor: 2
    reason: >-
      The size depends on when cells with η_h,T < η_α,T are left unmarked. Never excluding them
      gives 1.2e5 to 2.3e5 vertices, as the mesh is then refined for the early, large α_h. The
      published size lies between. With α_h for α in η_h, the mesh is no larger than ours.
  layer_full_iterations:
    statement: Layer, full loop, iterations
    experiment: layer_full
    measure: iterations
    published: 70
    within: 0
  layer_full_vertices:
    statement: Layer, full loop, final vertices
    experiment: layer_full
    measure: vertices
    published: 1e5
    within_factor: 2
    reason: >-
      The size depends on when cells with η_h,T < η_α,T are left unmarked. Never excluding them
      gives 1.9e5 to 4.2e5 vertices, which is the published order, as the mesh is then refined for
      the early, large α_h.
  disc_full_iterations:
    statement: Disc, full loop, iterations
    experiment: disc_full
    measure: iterations
    published: 59
    within: 0
    reason: >-
      Legacy FEniCS takes 91, with a plain rule for the disc's edge, and coarser starts take over
      100. With α_h for α in η_h it takes 49 to 74, by the starting mesh, which the paper does not
      give. That second reading is a hypothesis, and no count of it is exact.
  disc_full_vertices:
    statement: Disc, full loop, final vertices
    experiment: disc_full
    measure: vertices
    published: 7e5
    within_factor: 2
    reason: >-
      The stated tolerance is met on a far smaller mesh. A quarter of it gives the published size,
      and so may never excluding a cell, which passes 1.3e5 vertices within five iterations.
  disc_full_max_alpha:
    statement: Disc, full loop, largest α_h
    experiment: disc_full
    measure: alpha_h_max
    published: 1e-2
    within_factor: 3.2
    reason: >-
      The update leaves α_h alone where η_α,T is least. Far from the disc the state is flat, so
      cells there keep the starting value of 1. With α_h for α in η_h it is 0.4 to 1, so that second
      reading does not explain the paper's value.
  lambda_min_power_of_h:
    statement: Uniform meshes, power of h in λ_min
    experiment: uniform_conditioning
    measure: lambda_min_power_of_h
    published: 1
    within: 0.05
  lambda_min_power_of_alpha:
    statement: Uniform meshes, power of α in λ_min
    experiment: uniform_conditioning
    measure: lambda_min_power_of_alpha
    published: 0.5
    within: 0.05
  lambda_max_power_of_h:
    statement: Uniform meshes, power of h in λ_max
    experiment: uniform_conditioning
    measure: lambda_max_power_of_h
    published: -1
    within: 0.05
  lambda_max_power_of_alpha:
    statement: Uniform meshes, power of α in λ_max
    experiment: uniform_conditioning
    measure: lambda_max_power_of_alpha
    published: 0
    within: 0.05
  condition_power_of_h:
    statement: Uniform meshes, power of h in the condition number
    experiment: uniform_conditioning
    measure: condition_power_of_h
    published: -2
    within: 0.05
  condition_power_of_alpha:
    statement: Uniform meshes, power of α in the condition number
    experiment: uniform_conditioning
    measure: condition_power_of_alpha
    published: -0.5
    within: 0.05
  adaptive_lambda_min_slope:
    statement: Adaptive, slope of λ_min against the unknowns once α_h is frozen
    experiment: layer_conditioning
    measure: lambda_min_late_slope
    published: -1
    within: 0.2
  smaller_alpha_fewer_vertices:
    statement: Adaptive, share of the steps down in α that need fewer vertices
    experiment: layer_conditioning
    measure: share_with_fewer_vertices
    published: 1
    within: 0
    reason: >-
      One step of five is a near tie: α = 1 needs 204,801 vertices, and α = 1e-2 needs 204,803.
      Every later step agrees with the paper.

# The settings that the claims hold for: the paper's, with this project's starting meshes and
# sweep values where it gives none. A run made with any others is "not comparable".
settings:
  gaussian_uniform:
    case:
      domain: {shape: interval, cells: 32}
      target: {kind: gaussian}
      alpha: 1e-8
      adapt: {strategy: fixed, refine: uniform, tol_h: 1e-6}
  layer_uniform:
    case:
      domain: {shape: interval, cells: 32}
      target: {kind: boundary_layer}
      alpha: 1e-6
      adapt: {strategy: fixed, refine: uniform, tol_h: 1e-5}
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
  gaussian_alpha_only:
    case:
      domain: {shape: interval, cells: 10000}
      target: {kind: gaussian}
      alpha: 1e-8
      adapt: {strategy: paper, refine: none, rho: 0.5, tol_alpha: 1e-8}
  layer_alpha_only:
    case:
      domain: {shape: interval, cells: 10000}
      target: {kind: boundary_layer}
      alpha: 1e-6
      adapt: {strategy: paper, refine: none, rho: 0.5, tol_alpha: 1e-7}
  gaussian_full:
    case:
      domain: {shape: interval, cells: 128}
      target: {kind: gaussian}
      alpha: 1e-8
      adapt: {strategy: paper, rho: 0.5, theta: 0.5, tol_alpha: 1e-6, tol_h: 1e-6}
  layer_full:
    case:
      domain: {shape: interval, cells: 128}
      target: {kind: boundary_layer}
      alpha: 1e-6
      adapt: {strategy: paper, rho: 0.5, theta: 0.5, tol_alpha: 1e-6, tol_h: 1e-5}
  disc_full:
    case:
      domain: {shape: square, cells: 32}
      target: {kind: disc, centre: [0.5, 0.5], radius: 0.1}
      alpha: 1e-8
      adapt: {strategy: paper, rho: 0.5, theta: 0.2, tol_alpha: 1e-5, tol_h: 1e-4}
  uniform_conditioning:
    case:
      domain: {shape: interval}
      target: {kind: boundary_layer}
      adapt: {strategy: fixed, refine: none}
    sweep:
      domain.cells: [100, 400, 1600, 6400]
      alpha: [1, 1e-2, 1e-4, 1e-6, 1e-8]
  layer_conditioning:
    case:
      domain: {shape: interval, cells: 100}
      target: {kind: boundary_layer}
      adapt: {strategy: paper, rho: 0.3, theta: 0.5, tol_alpha: 1e-5, tol_h: 1e-5}
    sweep: {alpha: [1, 1e-2, 1e-4, 1e-6, 1e-8, 1e-10]}
