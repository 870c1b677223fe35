"""Calls that later releases of the libraries warn of, checked on whichever release is installed."""

import numpy as np
import pytest
import scipy.sparse

import symfem as sf
from symfem.solvers import adaptive


def test_kron_is_given_a_sparse_array(monkeypatch):
    """From SciPy 1.18 on, two dense arrays give a DeprecationWarning."""
    calls = []

    def kron(first, second, **options):
        calls.append(scipy.sparse.issparse(first) or scipy.sparse.issparse(second))
        return scipy.sparse.kron(first, second, **options)

    monkeypatch.setattr(adaptive, "kron", kron)
    wave = sf.Problem(
        "i*u_t = -u_xx",
        domain=sf.Interval(0, "pi"),
        boundary={"all": "u = 0"},
        initial="u = sin(x)",
    )
    solution = wave.solve(until=0.1, cells=4, degree=3, scheme="BDF")
    assert solution(np.pi / 2) == pytest.approx(np.exp(-0.1j), abs=1e-3)
    assert calls and all(calls)
