"""Energy regularisation, the paper's first open problem: the control's cost is its norm in H⁻¹.

    minimise  J = ½‖u − d‖² + ½α‖∇u‖²,     which is solved by  (α_h ∇u, ∇φ) + (u, φ) = (d, φ)

The adjoint is z = αu, and the control is f = (d − u)/α. Errors are measured in the norm
(α‖∇u‖² + ‖u‖²)^½. It follows Langer, Löscher, Steinbach and Yang (arXiv:2209.08811).
"""
