"""Cheap facts about a sparse matrix, found without changing it."""

from __future__ import annotations

from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array, dia_array

from ..base.arrays import BLOCK, blocks
from .patterns import with_entries

EPSILON = float(np.finfo(float).eps)


def is_symmetric(matrix: csr_array, conjugate: bool = False) -> bool:
    """Whether the matrix equals its transpose, or its conjugate transpose, but for rounding."""
    if matrix.shape[0] != matrix.shape[1]:
        return False
    matrix = csr_array(matrix)
    root = np.sqrt(np.abs(matrix.diagonal()))
    vector = probe(len(root)) / np.where(root > 0, root, 1)
    mirrored = matrix.T @ vector
    difference = np.abs(matrix @ vector - (mirrored.conj() if conjugate else mirrored))
    if (difference <= 1e-13 * root).all():  # the diagonal alone usually shows that it is rounding
        return True
    return bool((difference <= 1e-12 * (magnitudes(matrix) @ np.abs(vector))).all())


def magnitudes(matrix: csr_array) -> csr_array:
    """|A|, without the sorting in place that `abs` does."""
    return csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)


def pruned(matrix: csr_array, diagonal: np.ndarray, share: float) -> csr_array:
    """Without the entries below this share of the least on the diagonal; itself if they are few."""
    least = share * np.abs(diagonal).min(initial=np.inf)
    # A prime stride keeps clear of the patterns of a grid.
    sample = matrix.data[:: 101 if matrix.nnz > 100_000 else 1]
    if np.count_nonzero(np.abs(sample) <= least) <= 0.05 * len(sample):
        return matrix
    matrix = with_entries(matrix, matrix.data.copy())
    for block in blocks(matrix.nnz, 8 * BLOCK):
        matrix.data[block] *= np.abs(matrix.data[block]) > least
    matrix.eliminate_zeros()
    return matrix


def row_shares(matrix: csr_array, count: int) -> list[csr_array]:
    """Its rows in so many runs, of about as many entries each. They are views of its arrays."""
    inner = np.searchsorted(matrix.indptr, np.arange(1, count) * (matrix.nnz // count))
    shares = []
    for first, last in pairwise([0, *inner, matrix.shape[0]]):
        starts = matrix.indptr[first : last + 1]
        entries = slice(starts[0], starts[-1])
        # Given the arrays, the constructor would copy them.
        share = csr_array((last - first, matrix.shape[1]))
        share.data, share.indices = matrix.data[entries], matrix.indices[entries]
        share.indptr = starts - starts[0]
        shares.append(share)
    return shares


def for_many_products(matrix: csr_array) -> csr_array | dia_array:
    """By diagonals, whose products are quicker, if it nearly fills a few of them."""
    size = matrix.shape[0]
    offsets = np.flatnonzero(np.bincount(matrix.indices - entry_rows(matrix) + size))
    return matrix.todia() if 0 < len(offsets) * size < 1.5 * matrix.nnz < 30 * size else matrix


def bandwidths(matrix: csr_array) -> tuple[int, int]:
    """How many diagonals below and above the main one hold entries."""
    offsets = matrix.indices - entry_rows(matrix)
    return -int(offsets.min(initial=0)), int(offsets.max(initial=0))


@lru_cache(maxsize=2)
def probe(size: int) -> np.ndarray:
    """A vector in no special direction, the same on every run. It is shared: do not change it."""
    return np.random.default_rng(0).uniform(-1, 1, size)


def entry_rows(matrix: csr_array) -> np.ndarray:
    starts = matrix.indptr
    return np.repeat(np.arange(matrix.shape[0], dtype=starts.dtype), starts[1:] - starts[:-1])
