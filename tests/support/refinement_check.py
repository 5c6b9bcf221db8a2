"""Every child lies inside its parent, and exchanges agree with NumPy. For any number of ranks."""

from mpi4py import MPI
import numpy as np

from pipeline_src.fem import DistributedMesh
from pipeline_src.fem.mesh import global_indices, with_ghosts
from pipeline_src.fem.refinement import refine
from pipeline_src.geometry.cells import Mesh, is_simplex, volumes
from pipeline_src.geometry.shapes import unit_box
from pipeline_src.parallel.exchange import Lookup, Ordering
from pipeline_src.parallel.root import scatter_array

CELL_TYPES = ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]
comm = MPI.COMM_WORLD


def check(cell_type):
    """Returns the imbalance of the last mesh."""
    box = unit_box(cell_type, 4)
    coarse = DistributedMesh.of(
        Mesh(cell_type, scatter_array(comm, box.x), scatter_array(comm, box.cells)), comm
    )
    for _ in range(4 if cell_type == "triangle" else 2):
        corners = coarse.corners
        refinement = refine(coarse, corners.mean(axis=1).max(axis=1) < 0.3)
        parents, children = refinement.inherit(corners), refinement.fine.corners
        if is_simplex(cell_type):
            local = (children - parents[:, :1]) @ np.linalg.inv(parents[:, 1:] - parents[:, :1])
            assert (local > -1e-12).all()
            assert (local.sum(axis=2) < 1 + 1e-12).all()
        else:
            assert (children >= parents.min(axis=1, keepdims=True)).all()
            assert (children <= parents.max(axis=1, keepdims=True)).all()
        numbers = global_indices(coarse.cell_map)[: coarse.n_owned]
        filled = np.bincount(
            refinement.inherit(numbers), volumes(cell_type, children), coarse.n_cells
        )
        np.testing.assert_allclose(comm.allreduce(filled)[numbers], coarse.volumes)
        assert refinement.fine.n_cells > coarse.n_cells
        coarse = refinement.fine
        # A hanging node, or a missing ghost, would show as a boundary facet inside the box.
        assert (np.abs(coarse.boundary.corners.mean(axis=1) - 0.5).max(axis=1) == 0.5).all()
        coarse.dolfinx.topology.create_connectivity(coarse.dim - 1, coarse.dim)
        sides = np.diff(coarse.dolfinx.topology.connectivity(coarse.dim - 1, coarse.dim).offsets)
        lone = (sides[coarse.entities(coarse.dim - 1)[0][: coarse.n_owned]] == 1).sum()
        assert lone == len(coarse.boundary.numbers)
        centres = coarse.corners_of(slice(None)).mean(axis=1)[:, 0]
        assert (with_ghosts(coarse.cell_map, centres[: coarse.n_owned]) == centres).all()
    return coarse.imbalance(np.ones(coarse.n_owned))


def check_exchanges():
    """Against NumPy on the whole array, from blocks of any size."""
    random = np.random.default_rng(0)
    keys, wanted = random.normal(size=3000) ** 3, random.integers(3000, size=(comm.size, 70, 2))
    rows = np.split(np.arange(3000), np.sort(random.choice([0, 10, 2500], comm.size - 1)))[
        comm.rank
    ]
    ordering = Ordering(comm, keys[rows])
    block = ordering.sorted(keys[rows])
    np.testing.assert_array_equal(np.concatenate(comm.allgather(block)), np.sort(keys))
    np.testing.assert_array_equal(np.sort(keys)[ordering.places], keys[rows])
    assert len(block) < 1.1 * 3000 / comm.size
    found = Lookup(comm, len(rows), wanted[comm.rank])(keys[rows])
    np.testing.assert_array_equal(found, keys[wanted[comm.rank]])


if __name__ == "__main__":
    check_exchanges()
    for cell_type in CELL_TYPES:
        imbalance = check(cell_type)
        # All refinement is in one corner: without rebalancing this would be close to 2.
        assert cell_type != "triangle" or imbalance < 1.15, imbalance
