import numpy as np
import pytest
from scipy.sparse import diags_array

from symfem.linalg.tridiagonal import definite_solver


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("size", [2, 6000, 6001, 24_002, 24_003])
def test_odd_and_even_sizes_of_either_sign(size, sign):
    random = np.random.default_rng(size)
    diagonal, beside = sign * random.uniform(2.1, 3, size), random.uniform(-1, 1, size - 1)
    wanted = random.standard_normal(size)
    rhs = diags_array([beside, diagonal, beside], offsets=[-1, 0, 1]) @ wanted
    assert definite_solver(diagonal, beside)(rhs) == pytest.approx(wanted, abs=1e-13)


@pytest.mark.parametrize("size", [100, 10_000])
@pytest.mark.parametrize("diagonal", [1.0, 1.99])
def test_an_indefinite_matrix_is_left_to_others(size, diagonal):
    assert definite_solver(np.full(size, diagonal), -np.ones(size - 1)) is None
