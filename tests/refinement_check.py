"""Every child lies inside its parent. It runs on any number of ranks."""

from mpi4py import MPI

import numpy as np

from pipeline_src.mesh.cells import is_simplex, volumes
from pipeline_src.mesh.shapes import unit_box
from pipeline_src.numerics.partition import Partition
from pipeline_src.numerics.refinement import refine
from pipeline_src.numerics.space import Space

CELL_TYPES = ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]


def check(cell_type):
    """Returns the imbalance of the last mesh."""
    partition = Partition.of(unit_box(cell_type, 4), MPI.COMM_WORLD)
    for _ in range(4 if cell_type == "triangle" else 2):
        coarse = Space(partition, 1).whole_mesh
        corners = coarse.x[coarse.cells]
        refinement = refine(partition, coarse, corners.mean(axis=1).max(axis=1) < 0.3)
        partition, parents = refinement.partition, corners[refinement.parent]
        children = partition.gather(partition.corners)
        if is_simplex(cell_type):
            local = (children - parents[:, :1]) @ np.linalg.inv(parents[:, 1:] - parents[:, :1])
            assert local.min() > -1e-12
            assert local.sum(axis=2).max() < 1 + 1e-12
        else:
            assert (children >= parents.min(axis=1, keepdims=True)).all()
            assert (children <= parents.max(axis=1, keepdims=True)).all()
        filled = np.bincount(refinement.parent, volumes(cell_type, children))
        np.testing.assert_allclose(filled, volumes(cell_type, corners))
        assert len(children) > len(corners)
    return partition.imbalance(np.ones(len(children)))


if __name__ == "__main__":
    for cell_type in CELL_TYPES:
        imbalance = check(cell_type)
        # All refinement is in one corner: without rebalancing this would be close to 2.
        assert cell_type != "triangle" or imbalance < 1.15, imbalance
