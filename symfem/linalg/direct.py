"""Direct solution of linear systems: scale, factorise, and tell how far to trust the result."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import SuperLU, splu

from ..base.errors import SolveError, warn
from .matrices import bandwidths, entry_rows, is_symmetric, magnitudes, probe
from .substitution import staged_substitution
from .tridiagonal import definite_solver

EPSILON = float(np.finfo(float).eps)
SINGULAR_CONDITION = 0.1 / EPSILON
DOUBTFUL_CONDITION = 1e13
_ACCEPTED_BACKWARD_ERROR = 1e-14
_DENSE_SIZE = 100
_NARROW_BAND = 24
# From these on, setting up the staged substitution pays.
_MANY_SOLVES, _STAGED_SIZE = 60, 20_000

Operator = Callable[[np.ndarray], np.ndarray]


class SingularMatrix(SolveError):
    """The matrix has no inverse, as far as floating point can tell."""

    def __init__(self, message: str = "") -> None:
        super().__init__(
            message
            or "The matrix is singular to working precision, so there is no solution or there are "
            "many. The usual cause is that nothing fixes the level of an unknown, as when every "
            "boundary has a flux condition: fix its value somewhere."
        )


class Factors(NamedTuple):
    """A factorised matrix, as the two things that it can do."""

    method: str
    solve: Operator
    solve_transposed: Operator


class DirectSolver:
    """Solves by a factorisation. With `check`, the matrix and each solution are examined."""

    def __init__(self, matrix: csr_array, *, solves: int = 1, check: bool = True) -> None:
        self._matrix, self._solves, self._check = matrix, solves, check
        self._may_pivot_more = False
        self._factors = _definite_tridiagonal(matrix) or self._factorise()
        if check:
            judge_condition(self._condition())

    @property
    def method(self) -> str:
        return self._factors.method

    def approximate(self, rhs: np.ndarray) -> np.ndarray:
        """Apply the factors, and examine nothing."""
        if rhs.dtype.kind == "c" and self._matrix.dtype.kind != "c":
            return by_parts(self._factors.solve, rhs)
        return self._factors.solve(rhs)

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        solution = self.approximate(rhs)
        if not self._check:
            return solution
        solution, error = self._refine(rhs, solution)
        if error > 100 * _ACCEPTED_BACKWARD_ERROR and self._may_pivot_more:
            self._pivot_fully()
            solution, error = self._refine(rhs, self.approximate(rhs))
        if error > 1e-8:
            warn(
                "rounding",
                f"The linear system is satisfied only to a relative error of {error:.0e}.",
            )
        return solution

    def _factorise(self) -> Factors:
        size = self._matrix.shape[0]
        lower, upper = bandwidths(self._matrix)
        if max(lower, upper) <= _NARROW_BAND and 3 * (lower + upper + 1) < size:
            return self._unscaled(_banded(self._scaled(), lower, upper))
        if size <= _DENSE_SIZE:
            return self._unscaled(_dense(self._scaled()))
        self._factors = self._prefer_diagonal()
        self._may_pivot_more = True
        # Unchecked solves rely on this one trial to show that the pivots were large enough.
        if not self._check:
            rhs = self._matrix @ (self._scales[1] * probe(size))
            if self._residual(rhs, self.approximate(rhs))[1] > 100 * _ACCEPTED_BACKWARD_ERROR:
                self._pivot_fully()
        return self._factors

    def _prefer_diagonal(self) -> Factors:
        if self._solves >= _MANY_SOLVES and self._matrix.shape[0] >= _STAGED_SIZE:
            staged = _staged(self._matrix)
            if staged is not None:
                return staged
        return self._unscaled(_sparse(_superlu(self._scaled(), prefer_diagonal=True)))

    def _pivot_fully(self) -> None:
        self._factors = self._unscaled(_sparse(_superlu(self._scaled(), prefer_diagonal=False)))
        self._may_pivot_more = False

    @cached_property
    def _sizes(self) -> csr_array:
        return magnitudes(self._matrix)

    @cached_property
    def _scales(self) -> tuple[np.ndarray, np.ndarray]:
        return equilibrate(self._sizes)

    def _scaled(self) -> csr_array:
        return _scale(self._matrix, *self._scales)

    def _unscaled(self, factors: Factors) -> Factors:
        return _unscale(factors, *self._scales)

    @np.errstate(all="ignore")
    def _residual(self, rhs: np.ndarray, solution: np.ndarray) -> tuple[np.ndarray, float]:
        """The residual and the backward error, which is NaN if the numbers have overflowed."""
        residual = rhs - self._matrix @ solution
        terms = self._sizes @ np.abs(solution) + np.abs(rhs)
        # A row whose terms all vanish holds only rounding from the others, and is judged by them.
        rows = self._scales[0]
        floor = 1e-3 * (rows * terms).max() + np.finfo(float).tiny / EPSILON
        return residual, float((rows * np.abs(residual) / (rows * terms + floor)).max())

    def _refine(self, rhs: np.ndarray, solution: np.ndarray) -> tuple[np.ndarray, float]:
        residual, error = self._residual(rhs, solution)
        for _ in range(4):
            if not error > _ACCEPTED_BACKWARD_ERROR:
                break
            better = solution + self.approximate(residual)
            residual, new_error = self._residual(rhs, better)
            if not new_error < error:
                break
            solution, error = better, new_error
        return solution, error

    @np.errstate(all="ignore")
    def _condition(self) -> float:
        """Estimate the spectral radius of |A⁻¹||A|, the condition number in the best units.

        Inverse iteration finds the directions nearest to the right and left null spaces.
        """
        (rows, columns), factors = self._scales, self._factors
        noise = probe(len(rows)).astype(self._matrix.dtype)
        right = factors.solve((noise + 0.5) / rows)
        left = factors.solve_transposed(np.sign(right).conj() / columns)
        # The second term stands in for a constraint's diagonal, which is zero.
        terms = self._sizes @ np.abs(right) + 0.1 * np.abs(right / columns) / rows
        image = factors.solve(np.sign(left).conj() * terms)
        return float(np.abs(image / columns).max() / np.abs(right / columns).max())


def judge_condition(condition: float) -> None:
    """Refuse a matrix that is singular to working precision, and warn of one that nearly is."""
    if not condition < SINGULAR_CONDITION:
        raise SingularMatrix
    if condition > DOUBTFUL_CONDITION:
        warn(
            "rounding",
            f"The matrix is nearly singular (condition number about {condition:.0e}), so rounding "
            "may have spoilt most digits of the solution. The mesh may be too fine for this "
            "equation, or the conditions may barely determine the solution.",
        )


@np.errstate(all="ignore")
def equilibrate(sizes: csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Powers of two for rows and columns that bring the sums of `sizes` near to one.

    Sinkhorn's iteration is slow to balance whole blocks, so it starts from the diagonal, which
    gives each unknown's units, and takes those of a constraint from the unknowns that it binds.
    """
    diagonal = sizes.diagonal()
    columns = np.where(diagonal > 0, 1 / np.sqrt(diagonal), 0.0)
    transposed = sizes.T
    if not diagonal.all():
        bound = transposed @ columns
        columns = np.where(diagonal > 0, columns, np.where(bound > 0, 1 / bound, 1.0))
    rows = columns
    for _ in range(60):  # an equation may have other units than its unknown
        imbalance = (rows * (sizes @ columns) / (columns * (transposed @ rows))) ** 0.25
        if not (imbalance.max() > 1.2 or imbalance.min() < 1 / 1.2):
            break
        rows, columns = rows / imbalance, columns * imbalance
    for _ in range(2):
        rows = 1 / (sizes @ columns)
        columns = 1 / (transposed @ rows)
    if not np.isfinite(rows.sum() + columns.sum()):  # an empty row or column
        raise SingularMatrix
    return np.ldexp(1.0, np.frexp(rows)[1]), np.ldexp(0.5, np.frexp(columns)[1])


def by_parts(operator: Operator, vector: np.ndarray) -> np.ndarray:
    """Apply a real linear operator to a complex vector."""
    result = np.empty(len(vector), complex)
    result.real, result.imag = operator(vector.real.copy()), operator(vector.imag.copy())
    return result


def _scale(matrix: csr_array, rows: np.ndarray, columns: np.ndarray) -> csr_array:
    data = matrix.data * np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices]
    return csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)


def _unscale(factors: Factors, rows: np.ndarray, columns: np.ndarray) -> Factors:
    @np.errstate(all="ignore")
    def solve(rhs: np.ndarray) -> np.ndarray:
        return columns * factors.solve(rows * rhs)

    return Factors(factors.method, solve, lambda b: rows * factors.solve_transposed(columns * b))


def _definite_tridiagonal(matrix: csr_array) -> Factors | None:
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


def _banded(matrix: csr_array, lower: int, upper: int) -> Factors:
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


def _dense(matrix: csr_array) -> Factors:
    factorise, substitute = get_lapack_funcs(("getrf", "getrs"), dtype=matrix.dtype)
    factors, pivots, failed = factorise(matrix.toarray(order="F"), overwrite_a=True)
    if failed:
        raise SingularMatrix
    return Factors(
        "dense",
        lambda rhs: substitute(factors, pivots, rhs)[0],
        lambda rhs: substitute(factors, pivots, rhs, trans=1)[0],
    )


def _sparse(factors: SuperLU) -> Factors:
    return Factors("sparse LU", lambda rhs: factors.solve(rhs, "T"), factors.solve)


@np.errstate(all="ignore")
def _staged(matrix: csr_array) -> Factors | None:
    """Factors for many right sides, if the matrix is symmetric and has no constraints."""
    scale = 1 / np.sqrt(np.abs(matrix.diagonal()))
    if not np.isfinite(scale).all() or not is_symmetric(matrix):
        return None
    scale = np.ldexp(1.0, np.frexp(scale)[1])
    factors = _superlu(_scale(matrix, scale, scale), prefer_diagonal=True)
    plain, rhs = _sparse(factors), probe(len(scale)).astype(matrix.dtype)
    substitute = np.array_equal(factors.perm_r, factors.perm_c) and staged_substitution(factors)
    if substitute:  # try it: the tree is read from L, which hides entries that happened to cancel
        expected = plain.solve(rhs)
        if np.abs(substitute(rhs) - expected).max() < 1e-11 * np.abs(expected).max():
            plain = Factors("staged LDL", substitute, substitute)
    return _unscale(plain, scale, scale)


def _superlu(matrix: csr_array, prefer_diagonal: bool) -> SuperLU:
    """Factorise the transpose. Diagonal pivots keep the small fill of a symmetric ordering."""
    symmetric_mode = {
        "permc_spec": "MMD_AT_PLUS_A",
        "diag_pivot_thresh": 1e-4,
        "relax": 1,
        "panel_size": 4,
        "options": {"SymmetricMode": True},
    }
    # The arrays of a CSR matrix are those of its transpose in CSC, which SuperLU wants.
    transposed = csc_array((matrix.data, matrix.indices, matrix.indptr), matrix.shape)
    try:
        return splu(transposed, **(symmetric_mode if prefer_diagonal else {}))
    except RuntimeError as error:
        if "singular" in str(error):
            raise SingularMatrix from None
        raise SolveError(f"The matrix could not be factorised: {error}") from None
