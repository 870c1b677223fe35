"""The factorisations of LAPACK and SuperLU, for narrow, small and awkward matrices."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from ..base.errors import SingularMatrix, SolveError
from ..base.threads import interruptibly
from .matrices import EPSILON, bandwidths, entry_rows
from .tridiagonal import definite_solver

Operator = Callable[[np.ndarray], np.ndarray]
_LONG_WAIT = 200_000  # entries, from which SuperLU may keep Ctrl-C waiting


class Factors(NamedTuple):
    """A factorised matrix, as the two things that it can do."""

    method: str
    solve: Operator
    solve_transposed: Operator


def definite_tridiagonal(matrix: csr_array) -> Factors | None:
    """LDLᵀ, if it applies. It needs neither pivots nor scaling, and its solves are the quickest."""
    size = matrix.shape[0]
    if size < 2 or matrix.nnz > 3 * size or matrix.dtype.kind == "c":
        return None
    if max(bandwidths(matrix)) > 1:
        return None
    below, above = matrix.diagonal(-1), matrix.diagonal(1)
    if not (np.abs(below - above) <= 4 * EPSILON * np.abs(above)).all():
        return None
    solve = definite_solver(matrix.diagonal(), above)
    return Factors("tridiagonal", solve, solve) if solve else None


def banded(matrix: csr_array, lower: int, upper: int) -> Factors:
    if max(lower, upper) <= 1 and matrix.shape[0] > 2:
        return _tridiagonal(matrix)
    factorise, substitute = get_lapack_funcs(("gbtrf", "gbtrs"), dtype=matrix.dtype)
    band = np.zeros((2 * lower + upper + 1, matrix.shape[0]), matrix.dtype, order="F")
    places = lower + upper + entry_rows(matrix) - matrix.indices, matrix.indices
    np.add.at(band, places, matrix.data)
    band, pivots, failed = factorise(band, lower, upper, overwrite_ab=True)
    if failed:
        raise SingularMatrix
    return Factors(
        "banded",
        lambda rhs: substitute(band, lower, upper, rhs, pivots)[0],
        lambda rhs: substitute(band, lower, upper, rhs, pivots, trans=1)[0],
    )


def _tridiagonal(matrix: csr_array) -> Factors:
    factorise, substitute = get_lapack_funcs(("gttrf", "gttrs"), dtype=matrix.dtype)
    *factors, failed = factorise(matrix.diagonal(-1), matrix.diagonal(), matrix.diagonal(1))
    if failed:
        raise SingularMatrix
    return Factors(
        "tridiagonal",
        lambda rhs: substitute(*factors, rhs)[0],
        lambda rhs: substitute(*factors, rhs, trans="T")[0],
    )


def dense(matrix: csr_array) -> Factors:
    factorise, substitute = get_lapack_funcs(("getrf", "getrs"), dtype=matrix.dtype)
    factors, pivots, failed = factorise(matrix.toarray(order="F"), overwrite_a=True)
    if failed:
        raise SingularMatrix
    return Factors(
        "dense",
        lambda rhs: substitute(factors, pivots, rhs)[0],
        lambda rhs: substitute(factors, pivots, rhs, trans=1)[0],
    )


def superlu(matrix: csr_array, prefer_diagonal: bool) -> Factors:
    """Diagonal pivots keep the small fill of a symmetric ordering."""
    symmetric_mode = {
        "permc_spec": "MMD_AT_PLUS_A",
        "diag_pivot_thresh": 1e-4,
        "relax": 1,
        "panel_size": 4,
        "options": {"SymmetricMode": True},
    }
    # The arrays of a CSR matrix are those of its transpose in CSC, which SuperLU wants.
    transposed = csc_array((matrix.data, matrix.indices, matrix.indptr), matrix.shape, copy=True)
    factorise = partial(splu, transposed, **(symmetric_mode if prefer_diagonal else {}))
    try:
        factors = interruptibly(factorise) if matrix.nnz > _LONG_WAIT else factorise()
    except RuntimeError as error:
        if "singular" in str(error):
            raise SingularMatrix from None
        raise SolveError(f"The matrix could not be factorised: {error}") from None
    return Factors("sparse LU", lambda rhs: factors.solve(rhs, "T"), factors.solve)
