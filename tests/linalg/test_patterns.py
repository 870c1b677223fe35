import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

from symfem.linalg.patterns import Submatrix, weighted_sum

# Few seeds for the places, so that patterns often repeat.
PATTERNS = st.lists(st.integers(0, 2), min_size=1, max_size=5)


def matrices(patterns):
    for seed, pattern in enumerate(patterns):
        filled = np.random.default_rng(pattern).permutation(36).reshape(6, 6) < 15
        yield csr_array(filled * np.random.default_rng(seed).integers(1, 9, (6, 6)) * 1.0)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(PATTERNS)
def test_a_weighted_sum_is_the_dense_one(patterns):
    terms = list(zip([1, 2j, -3, 1, 0.5], matrices(patterns), strict=False))
    expected = sum(weight * matrix.toarray() for weight, matrix in terms)
    assert np.array_equal(weighted_sum(terms).toarray(), expected)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(PATTERNS, st.sampled_from([slice(1, 5), np.array([0, 2, 5])]))
def test_a_submatrix_follows_a_change_of_pattern_and_shares_nothing(patterns, index):
    take = Submatrix(index)
    for matrix in matrices(patterns):
        part = take(matrix)
        assert np.array_equal(part.toarray(), matrix.toarray()[index][:, index])
        part.data[:] = 0
        part.eliminate_zeros()


@pytest.mark.parametrize("index", [slice(3, 590), np.flatnonzero(np.arange(600) % 7)])
def test_a_large_submatrix(index):
    dense = np.random.default_rng(0).integers(-2, 3, (600, 600)) * (1 + 1j)
    matrix = csr_array(dense)
    part = Submatrix(index)(matrix)
    part.check_format()
    assert np.array_equal(part.toarray(), dense[index][:, index])
    assert np.array_equal(matrix.toarray(), dense)
