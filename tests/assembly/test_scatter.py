import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from symfem.assembly.scatter import Scatter

CALLS = 9  # enough to pass from sparse products to the stored pattern


def summed(rows, columns, local, shape):
    total = np.zeros(shape, local.dtype)
    for cell_rows, cell_columns, block in zip(rows, columns, local, strict=True):
        for (i, j), value in np.ndenumerate(block):
            total[cell_rows[i], cell_columns[j]] += value
    return total


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 30), st.integers(1, 4), st.integers(1, 4), st.sampled_from([1.0, 1 + 2j]))
def test_sums_agree_with_a_loop(n_cells, n_test, n_trial, unit):
    random, shape = np.random.default_rng(n_cells), (17, 9)
    rows = random.integers(shape[0], size=(n_cells, n_test), dtype=np.int32)
    columns = random.integers(shape[1], size=(n_cells, n_trial), dtype=np.int32)
    scatter = Scatter(rows, columns, shape)
    for _ in range(CALLS):
        local = unit * random.integers(-2, 3, (n_cells, n_test, n_trial))
        expected = summed(rows, columns, local, shape)
        matrix = scatter.matrix(local)
        matrix.check_format()
        assert matrix.dtype == local.dtype
        assert np.array_equal(matrix.toarray(), expected)
        assert np.array_equal(scatter.vector(local.sum(axis=2)), expected.sum(axis=1))


def test_changing_a_result_changes_no_other():
    cells = np.array([[2, 1], [1, 0]], np.int32)
    scatter, local = Scatter(cells, cells, (3, 3)), np.ones((2, 2, 2))
    for _ in range(CALLS):
        matrix = scatter.matrix(local)
        assert matrix.nnz == 7
        assert matrix.toarray().tolist() == [[1, 1, 0], [1, 2, 1], [0, 1, 1]]
        matrix.data[:] = 0
        matrix.eliminate_zeros()


@pytest.mark.parametrize("cores", [1, 2, 3])
@pytest.mark.parametrize("unit", [1.0, 1j])
def test_many_cells(unit, cores, monkeypatch):
    monkeypatch.setattr("symfem.assembly.scatter._cores", lambda: cores)
    count = 200_000
    cells = np.random.default_rng(0).permutation(count).astype(np.int32)[:, None] + np.int32([0, 1])
    scatter = Scatter(cells, cells, (count + 1, count + 1))
    local = np.tile(unit * np.array([[1.0, -2.0], [-3.0, 4.0]]), (count, 1, 1))
    for _ in range(CALLS):
        matrix = scatter.matrix(local)
        assert matrix.nnz == 3 * count + 1
        assert np.array_equal(matrix.diagonal(), unit * np.r_[1, np.full(count - 1, 5), 4])
        assert (matrix.diagonal(1) == -2 * unit).all()
        assert (matrix.diagonal(-1) == -3 * unit).all()
