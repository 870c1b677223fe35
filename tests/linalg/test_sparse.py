"""SciPy's private loops and their public twins must both agree with dense arithmetic."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import _sparsetools, csr_array

from symfem.linalg import compressed

sizes = st.integers(1, 12)


@pytest.mark.parametrize("loops", [_sparsetools, None])
@settings(max_examples=40, derandomize=True, deadline=None)
@given(sizes, st.integers(0, 80), st.sampled_from([1.0, 1 - 2j]))
def test_entries_in_one_place_add_up(loops, size, count, unit):
    random = np.random.default_rng(count)
    rows, columns = random.integers(size, size=(2, count), dtype=np.int32)
    entries, expected = unit * random.integers(-2, 3, count), np.zeros((size, size), type(unit))
    np.add.at(expected, (rows, columns), entries)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compressed, "_loops", loops)
        matrix = compressed.summed(compressed.Triplets(rows, columns, entries), size).matrix(size)
    assert np.array_equal(matrix.toarray(), expected)
    assert matrix.nnz <= len(set(zip(rows, columns, strict=True)))


@pytest.mark.parametrize("loops", [_sparsetools, None])
@settings(max_examples=40, derandomize=True, deadline=None)
@given(sizes, sizes, st.integers(0, 40), st.sampled_from([1.0, 1 - 2j]))
def test_products(loops, height, inner, width, unit):
    random = np.random.default_rng(height)
    left, right = (unit * random.integers(-1, 2, s) for s in [(height, inner), (inner, width)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compressed, "_loops", loops)
        matrix = compressed.product(csr_array(left), csr_array(right))
    matrix.check_format()
    assert np.array_equal(matrix.toarray(), left @ right)


def test_the_loops_serve_only_while_they_behave(monkeypatch):
    assert compressed._find_loops() is _sparsetools
    monkeypatch.setattr(_sparsetools, "csr_matmat", lambda *arrays: arrays[-3].fill(0))
    assert compressed._find_loops() is None
    monkeypatch.delattr(_sparsetools, "coo_tocsr")
    assert compressed._find_loops() is None
