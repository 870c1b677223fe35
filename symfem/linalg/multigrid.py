"""An algebraic multigrid cycle, with a Gauss-Seidel sweep before and after each correction."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, csr_matrix, vstack

from .coarsening import classical, constant_on_groups, rigid_on_groups
from .compressed import Compressed, or_else, product
from .direct import by_parts
from .matrices import pruned, row_shares
from .structure import AuxiliarySpace

_COARSEST_SIZE = 60  # inverting more wakes the threads of BLAS, which crawl on a busy machine
# A correction that moves whole groups has too much energy, and comes out about half too small.
# With a factor below 2 the cycle stays positive definite. Convection bears less.
_BOOST, _NONSYMMETRIC_BOOST = 1.8, 1.4
_ENTRIES_PER_PIECE, _MOST_PIECES = 200_000, 16


class _Level(NamedTuple):
    matrix: csr_array
    restriction: csr_array
    prolongation: csc_array
    coarse: csr_array
    boost: float | None
    """If there is one, the coarse level is visited twice and its correction multiplied by this."""


class Multigrid:
    """Roughly inverts a real matrix that is positive definite, or nearly so.

    `prolongation` gives the first coarse level, and `near_null` the motions of least energy there.
    """

    def __init__(
        self,
        matrix: csr_array,
        dim: int,
        prolongation: csr_array | None = None,
        near_null: np.ndarray | None = None,
        symmetric: bool = True,
    ) -> None:
        self._levels: list[_Level] = []
        by_groups = near_null is not None or dim == 3
        boost = (_BOOST if symmetric else _NONSYMMETRIC_BOOST) if by_groups else None
        matrix = _with_short_indices(matrix)
        if prolongation is not None and prolongation.shape[1]:
            matrix = self._descend(matrix, prolongation, 1.0 if by_groups else None)
        while matrix.shape[0] > _COARSEST_SIZE:
            if near_null is not None:
                prolongation, near_null = rigid_on_groups(matrix, near_null)
            else:
                prolongation = constant_on_groups(matrix) if by_groups else classical(matrix)
            if prolongation.shape[1] > 0.8 * matrix.shape[0]:  # the sweeps alone will have to do
                prolongation = csr_array((matrix.shape[0], 0))
            matrix = self._descend(matrix, prolongation, boost)
        self._coarsest = _rough_inverse(matrix)

    def __call__(self, rhs: np.ndarray) -> np.ndarray:
        return by_parts(self._cycle, rhs) if rhs.dtype.kind == "c" else self._cycle(rhs)

    def _descend(
        self, matrix: csr_array, prolongation: csr_array, boost: float | None
    ) -> csr_array:
        restriction = prolongation.T.tocsr()
        coarse = _projected(matrix, restriction, prolongation.tocsr())
        coarse = _with_short_indices(pruned(coarse, coarse.diagonal(), 1e-13))
        if 2.5 * coarse.nnz > matrix.nnz:  # each level would cost as much as the one before
            boost = None
        self._levels.append(_Level(matrix, restriction, restriction.T, coarse, boost))
        return coarse

    def _cycle(self, rhs: np.ndarray, depth: int = 0) -> np.ndarray:
        if depth == len(self._levels):
            return self._coarsest @ rhs
        level, solution = self._levels[depth], np.zeros(len(rhs))
        _sweep(level.matrix, solution, rhs, range(len(rhs)))
        load = level.matrix @ solution
        load = level.restriction @ np.subtract(rhs, load, out=load)
        correction = self._cycle(load, depth + 1)
        if level.boost:
            correction += self._cycle(load - level.coarse @ correction, depth + 1)
            correction *= level.boost
        solution += level.prolongation @ correction
        _sweep(level.matrix, solution, rhs, range(len(rhs))[::-1])
        return solution


class AuxiliaryCycle:
    """Hiptmair and Xu's preconditioner: a sweep, multigrid in each auxiliary space, and a sweep."""

    def __init__(self, matrix: csr_array, spaces: list[AuxiliarySpace], dim: int) -> None:
        self._matrix, self._cycles = _with_short_indices(matrix), []
        self.is_definite = True
        for embedding, prolongation in (space for space in spaces if space.embedding.shape[1]):
            restriction = csr_array(embedding.T)
            own = _projected(self._matrix, restriction, embedding)
            self.is_definite &= bool((own.diagonal() > 0).all())
            if self.is_definite:
                self._cycles.append((restriction, Multigrid(own, dim, prolongation)))

    def __call__(self, rhs: np.ndarray) -> np.ndarray:
        if rhs.dtype.kind == "c":
            return by_parts(self, rhs)
        matrix, solution, rows = self._matrix, np.zeros(len(rhs)), range(len(rhs))
        _sweep(matrix, solution, rhs, rows)
        residual = rhs - matrix @ solution
        for restriction, cycle in self._cycles:
            solution += restriction.T @ cycle(restriction @ residual)
        _sweep(matrix, solution, rhs, rows[::-1])
        return solution


def _projected(matrix: csr_array, restriction: csr_array, prolongation: csr_array) -> csr_array:
    """R A P, some rows at a time, so that R A is never all in memory."""
    count = min(matrix.nnz // _ENTRIES_PER_PIECE, _MOST_PIECES)
    if count < 2:
        return product(product(restriction, matrix), prolongation)
    pieces = row_shares(restriction, count)
    return vstack([product(product(rows, matrix), prolongation) for rows in pieces], format="csr")


def _public_sweep(matrix: csr_array, solution: np.ndarray, rhs: np.ndarray, rows: range) -> None:
    from pyamg.relaxation.relaxation import gauss_seidel

    direction = "forward" if rows.step > 0 else "backward"
    gauss_seidel(csr_matrix(matrix), solution, np.ascontiguousarray(rhs), sweep=direction)


@or_else(_public_sweep)
def _sweep(matrix: csr_array, solution: np.ndarray, rhs: np.ndarray, rows: range) -> None:
    from pyamg.amg_core import gauss_seidel

    arrays = matrix.indptr, matrix.indices, matrix.data
    gauss_seidel(*arrays, solution, np.ascontiguousarray(rhs), rows.start, rows.stop, rows.step)


def _with_short_indices(matrix: csr_array) -> csr_array:
    """PyAMG takes 32-bit indices only."""
    return Compressed.of(matrix).matrix(matrix.shape[1])


def _rough_inverse(matrix: csr_array) -> np.ndarray:
    diagonal = np.abs(matrix.diagonal())
    root = np.divide(1, np.sqrt(diagonal), out=np.zeros_like(diagonal), where=diagonal != 0)
    scale = np.outer(root, root)
    dense = np.nan_to_num(scale * matrix.toarray())
    return scale * np.linalg.pinv(dense, rcond=1e-13)
