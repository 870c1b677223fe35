import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import symfem as sf
from symfem.linalg.scatter import Scatter

CALLS = 9  # enough to pass from sorting the entries to the stored pattern


def all_pairs(count):
    return np.indices((count, count)).reshape(2, -1)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(1, 30), st.integers(2, 5), st.integers(1, 12), st.sampled_from([1.0, 1 + 2j]))
def test_sums_agree_with_a_loop(n_cells, n_local, n_entries, unit):
    random, size = np.random.default_rng(n_cells), 11
    dofs = np.array([random.permutation(size)[:n_local] for _ in range(n_cells)], np.int32)
    pairs = np.array([random.permutation(n_local)[:2] for _ in range(n_entries)]).T
    plain, symmetric = Scatter(dofs.T, pairs, size), Scatter(dofs.T, pairs, size)
    for _ in range(CALLS):
        local = unit * random.integers(-2, 3, (n_cells, n_entries))
        diagonal = unit * random.integers(-2, 3, size)
        expected = np.zeros((size, size), local.dtype)
        for (cell, entry), value in np.ndenumerate(local):
            expected[tuple(dofs[cell, pairs[:, entry]])] += value
        blocks = np.array_split(local.T, min(n_cells, 4), axis=1)
        for matrix, dense in (
            (plain.matrix(blocks), expected),
            (
                symmetric.mirrored(blocks, diagonal),
                expected + expected.T + np.diag(diagonal),
            ),
        ):
            matrix.check_format()
            assert matrix.dtype == local.dtype
            assert np.array_equal(matrix.toarray(), dense)


def test_changing_a_result_changes_no_other():
    scatter = Scatter(np.array([[2, 1], [1, 0]], np.int32), all_pairs(2), 3)
    for _ in range(CALLS):
        matrix = scatter.matrix([np.ones((4, 2))])
        assert matrix.nnz == 7
        assert matrix.toarray().tolist() == [[1, 1, 0], [1, 2, 1], [0, 1, 1]]
        matrix.data[:] = 0
        matrix.eliminate_zeros()


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("unit", [1.0, 1j])
def test_many_cells_in_batches(unit, shuffled, monkeypatch):
    """A chain of cells, each with two ends and a middle that is numbered after all the ends."""
    monkeypatch.setattr("symfem.linalg.scatter._FEW_PER_ROW", 1)
    count = 60_000
    order = np.random.default_rng(0).permutation(count) if shuffled else np.arange(count)
    dofs = (order + np.array([[0], [1], [count + 1]])).astype(np.int32)
    scatter = Scatter(dofs, all_pairs(3), 2 * count + 1)
    local = np.tile(unit * np.arange(1, 10)[:, None], count)
    for _ in range(CALLS):
        matrix = scatter.matrix(np.array_split(local, 23, axis=1))
        assert matrix.nnz == 8 * count + 1
        middles = np.full(count, 9)
        assert (matrix.diagonal() == unit * np.r_[1, np.full(count - 1, 1 + 5), 5, middles]).all()
        for offset, value in (1, 2), (-1, 4), (count + 1, 3), (-count - 1, 7):
            assert (matrix.diagonal(offset)[:count] == value * unit).all()
        for offset, value in (count, 6), (-count, 8):
            assert (matrix.diagonal(offset)[1:] == value * unit).all()


VECTOR = {"unknowns": {"u": "vector"}}
FORMS = [
    ("-div((1 + x*y)*grad(u)) + i*u = 0", sf.Rectangle(), {}, 3),
    ("-lap(u) + u_x = 0", sf.Rectangle(), {}, 2),
    ("-lap(u) = exp(u)", sf.Rectangle(), {"boundary": {"left": "u_x = u^3"}}, 2),
    ("-div(2*sym(grad(u)) + x*div(u)*Id) = 0", sf.Box(), VECTOR, 2),
    ("((1 + x)*u'')'' + u = 0", sf.Interval(0, 3), {}, 3),
    (
        ["-lap(u) + grad(p) = 0", "-div(u) = 0"],
        sf.Rectangle(),
        {"unknowns": {"u": "vector", "p": "scalar"}},
        None,
    ),
    (["-lap(a) + b = 0", "-lap(b) + 2*a = 0"], sf.Rectangle(), {"unknowns": ["a", "b"]}, 1),
]


@pytest.mark.parametrize(("equation", "domain", "more", "degree"), FORMS)
def test_mirroring_half_gives_the_whole_matrix(equation, domain, more, degree, monkeypatch):
    def jacobians(least):
        monkeypatch.setattr("symfem.fem.assembler._MIRRORED_ENTRIES", least)
        system = sf.Problem(equation, domain=domain, **more).discretize(cells=2, degree=degree)
        states = np.random.default_rng(0).random((CALLS, len(system.points)))
        return np.array([system.jacobian(state).toarray() for state in states])

    np.testing.assert_allclose(jacobians(0), jacobians(np.inf), rtol=0, atol=1e-12)


@pytest.mark.parametrize(("shape", "dim"), [(sf.Rectangle((0, 0.7), (0, 1.3)), 2), (sf.Box(), 3)])
def test_a_grid_has_the_stencil_of_differences_with_no_rounding_beside_it(shape, dim):
    matrix = sf.Problem("-lap(u) = 0", domain=shape).discretize(cells=7, degree=1).stiffness()
    assert np.count_nonzero(matrix.data) == 8**dim + 2 * dim * 7 * 8 ** (dim - 1)
