"""Solving a singular system whose null space is known."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array, diags_array

from ..base.errors import SingularMatrix
from .bordered import BorderedSolver
from .gauge import Gauge
from .linear import LinearSolver
from .matrices import magnitudes
from .structure import Structure


class NullSpace(NamedTuple):
    """`vectors` and `weights` are (n_kept, k). A solution x is fixed by `weights.T @ x = 0`."""

    vectors: np.ndarray
    weights: np.ndarray
    names: tuple[str, ...]  # of the fields that it moves

    def without_mean(self, reduced: np.ndarray) -> np.ndarray:
        return reduced - self.vectors @ np.linalg.solve(
            self.weights.T @ self.vectors, self.weights.T @ reduced
        )

    @property
    def pivots(self) -> np.ndarray:
        """Unknowns whose pinning removes the null space."""
        if self.vectors.shape[1] == 1:
            return abs(self.vectors).argmax(axis=0)
        return scipy.linalg.qr(self.vectors.T, mode="r", pivoting=True)[1][: self.vectors.shape[1]]


class ConstrainedSolver:
    """A `LinearSolver` of a reduced matrix, whose solutions have mean 0 if it has a null space.

    What cannot be solved for is then spread evenly over the domain. Springs on a few unknowns
    keep the matrix sparse and definite, and that spread is chosen to leave them unstretched.
    """

    def __init__(
        self,
        matrix: csr_array,
        structure: Structure,
        tolerance: float,
        null: NullSpace | None = None,
        solves: int = 1,
        check: bool = True,
    ) -> None:
        self.null, self._tolerance = null, tolerance
        self._pinned = null.pivots if null else np.zeros(0, int)
        kind = BorderedSolver if structure.border else LinearSolver
        self.linear = kind(self._pinned_matrix(matrix), structure, solves=solves, check=check)
        self._spread: np.ndarray | None = None

    def _pinned_matrix(self, matrix: csr_array) -> csr_array:
        if not self.null:
            return matrix
        pinned, diagonal = self._pinned.astype(np.int32), matrix.diagonal()
        stiffness = diagonal[pinned]
        for k in np.flatnonzero(stiffness == 0):
            # A multiplier has no diagonal; this is about that of its Schur complement.
            row = matrix[pinned[k : k + 1]]
            beside, column = diagonal[row.indices], matrix[row.indices][:, pinned[k : k + 1]]
            products = row.data * column.toarray()[:, 0]
            stiffness[k] = -(products / np.where(beside == 0, np.inf, beside)).sum() or 1
        return matrix + csr_array((stiffness, (pinned, pinned)), shape=matrix.shape)

    def update(self, matrix: csr_array) -> None:
        self.linear.update(self._pinned_matrix(matrix))
        self._spread = None

    def _is_unstretched(self, solution: np.ndarray, tolerance: float) -> bool:
        assert self.null is not None
        size = abs(solution[self.null.vectors.any(axis=1)]).max()
        return bool(
            abs(solution[self._pinned]).max() <= min(1e3 * tolerance, max(tolerance, 1e-7)) * size
        )

    def solve(self, rhs: np.ndarray, tolerance: float | None = None) -> np.ndarray:
        tolerance = tolerance or self._tolerance
        if not self.null:
            return self.linear.solve(rhs, tolerance)
        # If the left null space is the right one, this is the spread, and costs no further solve.
        vectors, weights, _ = self.null
        rhs = rhs - weights @ np.linalg.solve(vectors.T @ weights, vectors.T @ rhs)
        solution = self.linear.solve(rhs, tolerance)
        if self._is_unstretched(solution, tolerance):
            return self.null.without_mean(solution)
        if self._spread is None:
            self._spread = np.column_stack(
                [self.linear.solve(weights) for weights in self.null.weights.T]
            )
        amounts = np.linalg.solve(self._spread[self._pinned], solution[self._pinned])
        return self.null.without_mean(solution - self._spread @ amounts)


class GaugedSolver(ConstrainedSolver):
    """For a matrix that gradients leave at 0. Its solutions are orthogonal to those.

    A slightly larger diagonal makes it regular, and iterative refinement undoes that.
    """

    def __init__(
        self,
        matrix: csr_array,
        structure: Structure,
        gauge: Gauge,
        null: NullSpace | None,
        solves: int,
    ) -> None:
        self.gauge, self._matrix = gauge, matrix
        super().__init__(self._shifted(), structure, 1e-11, null, 2 * solves, check=False)

    def _shifted(self) -> csr_array:
        is_gauged = np.diff(self.gauge.gradients.indptr) > 0
        return csr_array(self._matrix + diags_array(1e-10 * is_gauged * self._matrix.diagonal()))

    def update(self, matrix: csr_array) -> None:
        self._matrix = matrix
        super().update(self._shifted())

    def solve(self, rhs: np.ndarray, tolerance: float | None = None) -> np.ndarray:
        weights = 1 / np.sqrt(magnitudes(self._matrix).sum(axis=1) + 1e-300)
        solution, residual = 0 * rhs, self.gauge.compatible(rhs)
        goal, whole = tolerance or self._tolerance, np.linalg.norm(weights * rhs)
        load, size, before = residual, float(np.linalg.norm(weights * residual)), np.inf
        while goal * whole < size < before / 2:
            solution = solution + super().solve(residual, max(goal * whole / size, 1e-6))
            residual = self.gauge.compatible(load - self._matrix @ solution)
            size, before = float(np.linalg.norm(weights * residual)), size
        if not size <= max(goal, 1e-6) * whole:
            raise SingularMatrix
        return self.gauge.orthogonal(solution)
