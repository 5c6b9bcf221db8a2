"""The line that the log has for each iteration."""

from pipeline_src.iteration import Iteration


def log_line(iteration: Iteration) -> str:
    """One line that shows how far the run is."""
    return (
        "iteration {iteration:3d}  vertices {n_vertices:8,d}  eta_h {eta_h:.4e}  "
        "eta_alpha {eta_alpha:.4e}  alpha_h {alpha_h_min:.1e} to {alpha_h_max:.1e}  "
        "{solver} ({solver_iterations})"
    ).format_map(iteration.row) + iteration.problem.remark(iteration.row)
