import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ectopy.errors import SimulationError
from ectopy.numerics import multigrid
from ectopy.numerics.multigrid import solve_many


def sponge(random, shape, share):
    """A network of random resistors on a graded lattice with holes, each node weakly grounded."""
    lines = [np.cumsum(random.uniform(1, 4, count)) for count in shape]
    nodes = np.argwhere(random.random(shape) < share)
    near = np.triu(np.abs(nodes[:, None] - nodes).sum(axis=2) == 1)
    weights = sparse.csr_matrix(near * 10 ** random.uniform(-1, 1, near.shape))
    matrix = sparse.csgraph.laplacian(weights + weights.T) + 1e-2 * sparse.eye(len(nodes))
    return matrix.tocsr(), nodes, lines


@pytest.mark.parametrize(
    ("shape", "share"), [((14, 11, 12), 1), ((17, 13, 12), 0.5), ((40, 30, 2), 0.7), ((2, 2, 2), 1)]
)
def test_many_loads_get_what_a_direct_solver_gives(shape, share):
    random = np.random.default_rng(0)
    matrix, nodes, lines = sponge(random, shape, share)
    loads = random.normal(size=(len(nodes), 20)) * ([1, 1e3, 1e-3, 1, 0] * 4)
    exact = spsolve(matrix, loads)
    error = solve_many(matrix, loads, nodes, lines, 1e-5) - exact
    assert np.all(np.abs(error).max(axis=0) <= 1e-3 * np.abs(exact).max(axis=0))


def test_sparse_loads_can_be_seen_through_a_matrix():
    random = np.random.default_rng(2)
    matrix, nodes, lines = sponge(random, (12, 11, 10), 0.8)
    loads, seen = sparse.eye(len(nodes), 20), sparse.random(5, len(nodes), 0.1, random_state=0)
    exact = seen @ spsolve(matrix, loads.toarray())
    assert solve_many(matrix, loads, nodes, lines, 1e-5, seen) == pytest.approx(exact, rel=1e-3)


def test_a_solution_does_not_depend_on_the_other_loads():
    random = np.random.default_rng(1)
    matrix, nodes, lines = sponge(random, (12, 11, 10), 0.8)
    loads = np.column_stack([np.ones(len(nodes)), random.normal(size=(len(nodes), 9))])
    alone, together = (solve_many(matrix, b, nodes, lines, 1e-3) for b in (loads[:, :1], loads))
    np.testing.assert_array_equal(alone[:, 0], together[:, 0])


def test_a_solve_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(multigrid, "MOST_ITERATIONS", 2)
    matrix, nodes, lines = sponge(np.random.default_rng(2), (12, 11, 10), 0.6)
    with pytest.raises(SimulationError, match="did not converge"):
        solve_many(matrix, np.eye(len(nodes), 1), nodes, lines, 1e-6)
