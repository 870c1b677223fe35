"""Direct solution of linear systems: scale, factorise, and tell how far to trust the result."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array

from ..base.errors import SingularMatrix, warn
from ..base.work import spend
from .factors import Factors, Operator, banded, definite_tridiagonal, dense, superlu
from .fronts import Analysis
from .matrices import EPSILON, bandwidths, magnitudes, probe
from .multifrontal import Multifrontal
from .scaling import Scales, block_maxima, equilibrate, scaled, symmetric_scales, symmetrising_rows
from .structure import Structure

SINGULAR_CONDITION = 0.1 / EPSILON
DOUBTFUL_CONDITION = 1e13
_ACCEPTED_BACKWARD_ERROR = 1e-14
_HARMLESS_GROWTH = 1e8  # noise has a part of over 1e-5 in any direction, and so would grow more
_TRUSTED_AFTER = 4  # solves in a row that needed no refinement
_FACTORISING = (80, 80, 300, 700)  # the work for each entry, by dimension
_DENSE_SIZE = 100
_NARROW_BAND = 24
_LEAST_FRONTAL_SIZE = {2: 5000, 3: 800}  # by dimension; below, Python's overhead outweighs the gain


class DirectSolver:
    """Solves by a factorisation. With `check`, the matrix and each solution are examined."""

    def __init__(self, matrix: csr_array, structure: Structure, check: bool = True) -> None:
        self._matrix, self._structure, self._check = matrix, structure, check
        self._may_pivot_more, self._refines, self._sound_solves = False, check, 0
        spend(150, matrix.nnz * _FACTORISING[structure.dim])
        self._factors = definite_tridiagonal(matrix) or self._factorise()
        if self._may_pivot_more and not check:
            self._try_pivots()
        if check:
            judge_condition(self._condition())

    @property
    def method(self) -> str:
        return self._factors.method

    def approximate(self, rhs: np.ndarray) -> np.ndarray:
        """Apply the factors, and examine nothing."""
        spend(30, self._matrix.nnz * _FACTORISING[self._structure.dim] / 25)
        if rhs.dtype.kind == "c" and self._matrix.dtype.kind != "c":
            return by_parts(self._factors.solve, rhs)
        return self._factors.solve(rhs)

    def solve(self, rhs: np.ndarray, tolerance: float) -> np.ndarray:
        solution = self.approximate(rhs)
        if not self._refines:
            return solution
        enough = _ACCEPTED_BACKWARD_ERROR * (100 if tolerance > 1e-11 else 1)
        first = solution
        solution, error = self._refine(rhs, solution, enough)
        self._sound_solves = (
            self._sound_solves + 1 if solution is first and 0 < error <= enough else 0
        )
        self._refines = self._sound_solves < _TRUSTED_AFTER
        if error > 100 * _ACCEPTED_BACKWARD_ERROR and self._may_pivot_more:
            self._pivot_fully()
            solution, error = self._refine(rhs, self.approximate(rhs))
        if error > 1e-8 and self._check:
            warn(
                "rounding",
                f"The linear system is satisfied only to a relative error of {error:.0e}.",
            )
        return solution

    def _factorise(self) -> Factors:
        matrix, structure, size = self._matrix, self._structure, self._matrix.shape[0]
        if matrix.nnz <= (2 * _NARROW_BAND + 1) * size:
            lower, upper = bandwidths(matrix)
            if max(lower, upper) <= _NARROW_BAND and 3 * (lower + upper + 1) < size:
                return _equilibrated(
                    partial(banded, lower=lower, upper=upper), matrix, self._scales
                )
        if size <= _DENSE_SIZE:
            return _equilibrated(dense, matrix, self._scales)
        self._may_pivot_more = True
        if structure.analysis is None or size < _LEAST_FRONTAL_SIZE[structure.dim]:
            return _equilibrated(partial(superlu, prefer_diagonal=True), matrix, self._scales)
        rows = symmetrising_rows(matrix, structure.spans)
        scales = self._scales if rows is None else symmetric_scales(*self._scales, rows)
        frontal = partial(_multifrontal, structure.analysis(), rows is not None)
        return _equilibrated(frontal, matrix, scales)

    def _try_pivots(self) -> None:
        """One trial shows whether they were large enough, or will do with refinement."""
        rhs = self._matrix @ (self._scales[1] * probe(self._matrix.shape[0]))
        solution = self.approximate(rhs)
        if not self._residual(rhs, solution)[1] <= 100 * _ACCEPTED_BACKWARD_ERROR:
            self._refines = True
            if not self._refine(rhs, solution)[1] <= 100 * _ACCEPTED_BACKWARD_ERROR:
                self._pivot_fully()

    def _pivot_fully(self) -> None:
        """The last resort. It loses the ordering, and may be far slower."""
        self._may_pivot_more, self._refines = False, self._check
        pivoting = partial(superlu, prefer_diagonal=False)
        self._factors = _equilibrated(pivoting, self._matrix, self._scales)

    @cached_property
    def _sizes(self) -> csr_array:
        return magnitudes(self._matrix)

    @cached_property
    def _scales(self) -> tuple[np.ndarray, np.ndarray]:
        return equilibrate(self._sizes)

    @np.errstate(all="ignore")
    def _residual(self, rhs: np.ndarray, solution: np.ndarray) -> tuple[np.ndarray, float, float]:
        """The residual and two backward errors, which are NaN if the numbers have overflowed.

        A row whose terms all vanish holds only rounding from the others, and is judged by them: by
        all in the first error, and in the second by its own block, whose units may be small.
        """
        residual, rows = rhs - self._matrix @ solution, self._scales[0]
        gaps, terms = rows * np.abs(residual), rows * (self._sizes @ np.abs(solution) + np.abs(rhs))
        least = np.finfo(float).tiny / EPSILON
        error = by_block = float((gaps / (terms + 1e-3 * terms.max() + least)).max())
        if spans := self._structure.spans:
            by_block = float((gaps / (terms + 0.1 * block_maxima(terms, spans) + least)).max())
        return residual, error, max(error, by_block)

    def _refine(
        self, rhs: np.ndarray, solution: np.ndarray, enough: float = _ACCEPTED_BACKWARD_ERROR
    ) -> tuple[np.ndarray, float]:
        residual, error, strict = self._residual(rhs, solution)
        for _ in range(4):
            if not strict > enough:
                break
            better = solution + self.approximate(residual)
            residual, *errors = self._residual(rhs, better)
            if not (errors[0] < error or errors[1] < strict):
                break
            solution, (error, strict) = better, errors
        return solution, error

    @np.errstate(all="ignore")
    def _condition(self) -> float:
        """Estimate the spectral radius of |A⁻¹||A|, the condition number in the best units.

        Inverse iteration finds the directions nearest to the right and left null spaces.
        """
        (rows, columns), factors = self._scales, self._factors
        noise = probe(len(rows)).astype(self._matrix.dtype)
        right = factors.solve((noise + 0.5) / rows)
        size = np.abs(right / columns).max()
        if size < _HARMLESS_GROWTH:
            return float(size)
        left = factors.solve_transposed(np.sign(right).conj() / columns)
        # The second term stands in for a constraint's diagonal, which is zero.
        terms = self._sizes @ np.abs(right) + 0.1 * np.abs(right / columns) / rows
        image = factors.solve(np.sign(left).conj() * terms)
        condition = float(np.abs(image / columns).max() / size)
        if condition > DOUBTFUL_CONDITION:
            # The factors' own rounding may hide a null vector, but they then cannot recover it.
            lost = right - factors.solve(self._matrix @ right)
            return np.inf if np.abs(lost / columns).max() > 0.3 * size else condition
        return condition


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


def by_parts(operator: Operator, vector: np.ndarray) -> np.ndarray:
    """Apply a real linear operator to a complex vector."""
    result = np.empty(len(vector), complex)
    result.real, result.imag = operator(vector.real.copy()), operator(vector.imag.copy())
    return result


def _multifrontal(analysis: Analysis, symmetric: bool, matrix: csr_array) -> Factors:
    solve = Multifrontal(matrix, analysis, symmetric).solve
    method = "multifrontal LDL" if symmetric else "multifrontal LU"
    return Factors(method, solve, partial(solve, transposed=True))


def _equilibrated(
    factorise: Callable[[csr_array], Factors], matrix: csr_array, scales: Scales
) -> Factors:
    rows, columns = scales
    factors = factorise(scaled(matrix, rows, columns))

    @np.errstate(all="ignore")
    def solve(rhs: np.ndarray) -> np.ndarray:
        return columns * factors.solve(rows * rhs)

    return Factors(factors.method, solve, lambda b: rows * factors.solve_transposed(columns * b))
