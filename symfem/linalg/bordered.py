"""A sparse matrix with a few full rows and columns at its end, as unknown numbers give it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array

from ..base.errors import SingularMatrix
from .krylov import KrylovProblem, conjugate_residuals
from .linear import LinearSolver
from .matrices import magnitudes
from .structure import Structure

Inverse = Callable[[np.ndarray], np.ndarray]
_SMALL = 2000  # up to this size, full rows do a factorisation no harm


class BorderedSolver:
    """Block elimination round the core's own solver, or its preconditioner.

    A core that only the border makes regular gets springs, which the border then takes off.
    """

    def __init__(
        self, matrix: csr_array, structure: Structure, *, solves: int = 1, check: bool = True
    ) -> None:
        assert structure.border is not None
        self._border, self._solves, self._check = structure.border, solves, check
        self.iterations, self.method = 0, "dense"
        self.update(matrix)

    def update(self, matrix: csr_array) -> None:
        self.matrix, self._inverses = matrix, list[Inverse]()
        self._whole: LinearSolver | None = None
        if matrix.shape[0] > _SMALL:
            with suppress(SingularMatrix):  # the core may be singular in ways that no spring mends
                self._split()
                self._inverses = [self._eliminating(self._core.roughly)]
        if not self._inverses:
            self._factorise_whole()

    def _factorise_whole(self) -> None:
        self._whole = LinearSolver(self.matrix, solves=self._solves, check=self._check)
        self.method = self._whole.method

    def _split(self) -> None:
        matrix, (count, structure, motions) = self.matrix, self._border
        size = matrix.shape[0] - count
        core, below = matrix[:size, :size], matrix[size:].toarray()
        pivots = _pivots(core, motions())
        springs = abs(core.diagonal()[pivots]) * np.sign(core.diagonal()[pivots].real)
        springs[springs == 0] = abs(core.data).max(initial=1)
        picks = csr_array(
            (np.ones(len(pivots)), (np.arange(len(pivots)), pivots)), (len(pivots), size)
        )
        if len(pivots):
            core = core + csr_array((springs, (pivots.astype(np.int32),) * 2), core.shape)
        self._core = LinearSolver(core, structure, solves=self._solves, check=self._check)
        self._columns = np.hstack([matrix[:size, size:].toarray(), -picks.T.toarray() * springs])
        self._rows = np.vstack([below[:, :size], picks.toarray()])
        self._corner = -np.eye(len(self._rows), dtype=matrix.dtype)
        self._corner[:count, :count] = below[:, size:]
        self.method = f"{self._core.method}, bordered"

    def _eliminating(self, inverse: Inverse) -> Inverse:
        rows, (size, width), count = self._rows, self._columns.shape, self._border.width
        responses = np.column_stack([inverse(c) if c.any() else c for c in self._columns.T])
        schur = self._corner - rows @ responses
        terms = abs(self._corner) + abs(rows) @ abs(responses)
        left = 1 / np.maximum(terms.max(axis=1, keepdims=True), 1e-300)
        right = 1 / np.maximum((left * terms).max(axis=0), 1e-300)
        if not np.linalg.svd(left * schur * right, compute_uv=False).min() > 1e-11:
            raise SingularMatrix

        def solved(rhs: np.ndarray) -> np.ndarray:
            inner = inverse(rhs[:size])
            load = np.pad(rhs[size:], (0, width - count)) - rows @ inner
            outer = right * np.linalg.solve(left * schur * right, left[:, 0] * load)
            return np.concatenate([inner - responses @ outer, outer[:count]])

        return solved

    def solve(self, rhs: np.ndarray, tolerance: float = 1e-10) -> np.ndarray:
        if self._whole:
            return self._whole.solve(rhs, tolerance)
        if not rhs.any():
            return rhs.astype(np.result_type(rhs, self.matrix.dtype))
        if self._core.is_direct or len(self._inverses) > 1:
            solution = self._inverses[-1](rhs)
            return solution + self._inverses[-1](rhs - self.matrix @ solution)
        if (found := self._iterate(rhs, tolerance)) is not None:
            return found
        self._inverses.append(self._eliminating(lambda load: self._core.solve(load, 1e-12)))
        return self.solve(rhs, tolerance)

    @np.errstate(all="ignore")
    def _iterate(self, rhs: np.ndarray, tolerance: float) -> np.ndarray | None:
        """Every step meets the border's rows to rounding, so the core's scales serve."""
        matrix, (rows, columns), size = self.matrix, self._core.scales, len(self._columns)
        widths = abs(rows[:, None] * self._columns[:, : self._border.width]).max(axis=0)
        widths = np.where(widths > 0, widths, abs(self._corner).max(axis=0)[: len(widths)])
        columns = np.append(columns, 1 / np.where(widths > 0, widths, 1))
        rows = np.append(rows, 1 / (magnitudes(matrix[size:]) @ columns))
        first = self._inverses[0](rhs.astype(np.result_type(rhs, matrix.dtype)))
        task = KrylovProblem(matrix, matrix.dot, rhs - matrix @ first, rows, columns, tolerance)
        change, count = conjugate_residuals(task, self._inverses[0], 100)
        self.iterations += count
        return first + change if change is not None and task.is_solved_by(change) else None


def _pivots(core: csr_array, motions: np.ndarray) -> np.ndarray:
    """Unknowns whose springs resist those of the motions that the core does not."""
    from scipy.linalg import qr

    if not motions.size:
        return np.zeros(0, int)
    felt = core @ motions / np.maximum(magnitudes(core) @ abs(motions).max(axis=1), 1e-300)[:, None]
    directions = np.linalg.eigh((felt.conj().T @ felt).real)[1]
    free = motions @ directions[:, abs(felt @ directions).max(axis=0) < 1e-9]
    return (
        qr(free.T, mode="r", pivoting=True)[1][: free.shape[1]] if free.size else np.zeros(0, int)
    )
