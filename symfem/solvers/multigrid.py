"""An algebraic multigrid V-cycle, put together from PyAMG's parts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, csr_matrix, diags_array

from .direct import by_parts
from .matrices import probe, pruned

_COARSEST_SIZE = 60  # inverting more wakes the threads of BLAS, which crawl on a busy machine


class _Level(NamedTuple):
    matrix: csr_matrix
    prolongation: csr_array
    restriction: csr_array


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
    ) -> None:
        self._levels: list[_Level] = []
        matrix = _pruned(matrix)
        if prolongation is not None and prolongation.shape[1]:
            matrix = self._descend(matrix, prolongation)
        else:
            matrix = matrix.copy()  # PyAMG may sort it in place
        classical = near_null is None and dim < 3
        motions = np.ones((matrix.shape[0], 1)) if near_null is None else near_null
        while matrix.shape[0] > _COARSEST_SIZE:
            if classical:
                prolongation = _classical_prolongation(matrix)
            else:
                prolongation, motions = _aggregated_prolongation(matrix, motions)
            if not 0 < prolongation.shape[1] < 0.8 * matrix.shape[0]:
                break
            matrix = self._descend(matrix, prolongation)
        self._coarsest = _rough_inverse(matrix)

    def __call__(self, rhs: np.ndarray) -> np.ndarray:
        return by_parts(self._cycle, rhs) if rhs.dtype.kind == "c" else self._cycle(rhs)

    def _descend(self, matrix: csr_array, prolongation: csr_array) -> csr_array:
        prolongation = _with_short_indices(prolongation)
        restriction = prolongation.T.tocsr()
        self._levels.append(_Level(csr_matrix(matrix), prolongation, restriction))
        return _pruned(restriction @ (matrix @ prolongation))

    def _cycle(self, rhs: np.ndarray, depth: int = 0) -> np.ndarray:
        from pyamg.relaxation.relaxation import gauss_seidel

        if depth == len(self._levels):
            return self._coarsest @ rhs
        matrix, prolongation, restriction = self._levels[depth]
        solution = np.zeros_like(rhs)
        gauss_seidel(matrix, solution, rhs, sweep="forward")
        solution += prolongation @ self._cycle(restriction @ (rhs - matrix @ solution), depth + 1)
        gauss_seidel(matrix, solution, rhs, sweep="backward")
        return solution


def _with_short_indices(matrix: csr_array) -> csr_array:
    """PyAMG takes 32-bit indices only."""
    indices, starts = (np.asarray(part, np.int32) for part in (matrix.indices, matrix.indptr))
    return csr_array((np.asarray(matrix.data, float), indices, starts), matrix.shape)


def _pruned(matrix: csr_array) -> csr_array:
    """Without the entries that only rounding kept from being zero."""
    return pruned(_with_short_indices(matrix), 1e-13)


def _classical_prolongation(matrix: csr_array) -> csr_array:
    """Ruge and Stüben's: the best for a scalar unknown in the plane, but dense in space."""
    from pyamg.classical.interpolate import direct_interpolation
    from pyamg.classical.split import RS
    from pyamg.strength import classical_strength_of_connection

    legacy = csr_matrix(matrix)
    strong = classical_strength_of_connection(legacy, theta=0.25, norm="min")
    return csr_array(direct_interpolation(legacy, strong, RS(strong)))


def _aggregated_prolongation(
    matrix: csr_array, motions: np.ndarray
) -> tuple[csr_array, np.ndarray]:
    """Smoothed aggregation, and the motions on the coarse level."""
    from pyamg.aggregation import fit_candidates, standard_aggregation

    aggregates = standard_aggregation(csr_matrix(matrix))[0]
    tentative, coarse_motions = fit_candidates(aggregates, motions)
    tentative = csr_array(tentative.tocsr())
    weights = _reciprocal(matrix.diagonal())
    weights *= 4 / 3 / _spectral_radius(matrix, weights)
    return tentative - diags_array(weights) @ (matrix @ tentative), coarse_motions


def _spectral_radius(matrix: csr_array, weights: np.ndarray) -> float:
    """Of diag(weights) A, by power iteration; PyAMG's own estimate differs from run to run."""
    root, vector = np.sqrt(np.abs(weights)), probe(len(weights))
    for _ in range(8):
        vector = root * (matrix @ (root * vector / np.sqrt(np.square(vector).sum())))
    return 1.05 * float(np.sqrt(np.square(vector).sum()))


def _rough_inverse(matrix: csr_array) -> np.ndarray | csr_array:
    weights = _reciprocal(matrix.diagonal())
    if matrix.shape[0] > _COARSEST_SIZE:  # coarsening stopped, so the diagonal dominates
        return diags_array(weights).tocsr()
    root = np.sqrt(np.abs(weights))
    scale = np.outer(root, root)
    dense = np.nan_to_num(scale * matrix.toarray())
    return scale * np.linalg.pinv(dense, rcond=1e-13)


def _reciprocal(values: np.ndarray) -> np.ndarray:
    return np.divide(1, values, out=np.zeros_like(values), where=values != 0)
