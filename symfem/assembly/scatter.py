"""Sum the cells' matrices into a global one."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse import csc_array, csr_array

from ..threads import team, thread_count
from .patterns import with_entries

try:  # SciPy's own product first counts the entries, which takes half as long again
    from scipy.sparse._sparsetools import csr_matmat
except ImportError:
    csr_matmat = None

# Finding where each entry goes pays for itself after about this many sparse products.
_PRODUCTS_BEFORE_PATTERN = 4
_ENTRIES_PER_THREAD = 200_000


class Scatter:
    """Where the entries of each cell go.

    `dofs` (n_cells, n_local) numbers each cell's unknowns, and `pairs` (2, n_entries) gives each
    entry's row and column among those. It is quickest if the entries of a row follow one another.
    Results share no array with anything else. Entries that sum to zero may or may not be stored.
    """

    def __init__(self, dofs: np.ndarray, pairs: np.ndarray, size: int) -> None:
        self._dofs, (self._tests, self._trials), self._size = dofs, pairs, int(size)
        self._products = 0

    def matrix(self, local: np.ndarray) -> csr_array:
        """The sum of `local` (n_cells, n_entries), with a row's columns in any order."""
        if self._is_early():
            return self._product(local)
        return with_entries(self._pattern[0], self._sums(local))

    def mirrored(self, local: np.ndarray, diagonal: np.ndarray) -> csr_array:
        """The sum of `local`, its transpose and a diagonal. No entry may lie on the diagonal."""
        if self._is_early():
            return _mirrored(self._product(local), diagonal)
        pattern, first, second = self._mirrored_pattern
        sums = np.concatenate([[0], self._sums(local), diagonal])
        return with_entries(pattern, sums[first] + sums[second])

    def _is_early(self) -> bool:
        self._products += 1
        return self._products <= _PRODUCTS_BEFORE_PATTERN

    def _product(self, local: np.ndarray) -> csr_array:
        """Stack all the cells' rows in one tall matrix, and add them up by a sparse product."""
        index = np.int32 if local.size < 2**31 else np.int64
        firsts = np.flatnonzero(np.diff(self._tests, prepend=-1))
        rows = self._dofs.take(self._tests[firsts], axis=1).ravel()
        columns = self._dofs.take(self._trials, axis=1).ravel()
        starts = np.zeros(len(rows) + 1, index)
        starts[1:] = np.tile(np.diff(firsts, append=local.shape[1]).astype(index), len(local))
        np.cumsum(starts, out=starts)
        stacked = csr_array((local.ravel(), columns, starts), (len(rows), self._size))
        ones = np.ones(len(rows), bool), rows, np.arange(len(rows) + 1, dtype=index)
        incidence = csc_array(ones, shape=(self._size, len(rows))).tocsr()
        if csr_matmat is None or not _ENTRIES_PER_THREAD < local.size < 2**31:
            matrix = incidence @ stacked
            matrix.sort_indices()  # so that it has the pattern of the others on this mesh
            return matrix
        return _add_rows(incidence, stacked)

    def _sums(self, local: np.ndarray) -> np.ndarray:
        # Unlike bincount, add.at takes complex values and makes no pass to find the largest place.
        pattern, places = self._pattern
        sums = np.zeros(len(pattern.data), local.dtype)
        np.add.at(sums, places, local.ravel())
        return sums

    @cached_property
    def _pattern(self) -> tuple[csr_array, np.ndarray]:
        """A matrix that numbers every entry that can be filled, and each local entry's number."""
        pattern = self._product(np.ones((len(self._dofs), len(self._tests)), bool))
        pattern.sum_duplicates()
        pattern.data = np.arange(pattern.nnz, dtype=pattern.indptr.dtype)
        rows, columns = (self._dofs[:, side].ravel() for side in (self._tests, self._trials))
        return pattern, np.asarray(pattern[rows, columns], np.intp).ravel()

    @cached_property
    def _mirrored_pattern(self) -> tuple[csr_array, np.ndarray, np.ndarray]:
        """The whole pattern, and the two sums that make up each entry, counted from 1."""
        half = self._pattern[0]
        # The real part numbers an entry of the half, and the imaginary part one of its transpose.
        numbers = with_entries(half, half.data + 1.0)
        whole = numbers + 1j * numbers.T + _diagonal(half.nnz + 1.0 + np.arange(self._size))
        return whole, whole.data.real.astype(np.intp), whole.data.imag.astype(np.intp)


def _diagonal(values: np.ndarray) -> csr_array:
    numbers = np.arange(len(values) + 1, dtype=np.int32)
    return csr_array((values, numbers[:-1], numbers), (len(values),) * 2)


def _mirrored(half: csr_array, diagonal: np.ndarray) -> csr_array:
    # Transposing sorts each row, and sorted rows are added far more quickly.
    lower = half.T.tocsr()
    del half
    return lower.T.tocsr() + _diagonal(diagonal) + lower


def _add_rows(incidence: csr_array, stacked: csr_array) -> csr_array:
    """`incidence @ stacked` with a share of the rows for each thread, if all of the first are 1."""
    shape, index = (incidence.shape[0], stacked.shape[1]), stacked.indptr.dtype
    threads = thread_count(stacked.nnz // _ENTRIES_PER_THREAD)
    shares = np.arange(1, threads, dtype=index) * (incidence.nnz // threads)
    cuts = [0, *np.searchsorted(incidence.indptr, shares), shape[0]]
    ones = np.ones(np.diff(incidence.indptr[cuts]).max(), stacked.dtype)

    def multiply(rows: tuple[int, int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        starts = incidence.indptr[rows[0] : rows[1] + 1]
        left = starts - starts[0], incidence.indices[starts[0] :], ones
        right = stacked.indptr, stacked.indices, stacked.data
        # This is room for the case that nothing merges; pages that are never written cost nothing.
        room = stacked.nnz
        ends, indices, data = (
            np.empty_like(starts),
            np.empty(room, index),
            np.empty(room, ones.dtype),
        )
        csr_matmat(len(starts) - 1, shape[1], *left, *right, ends, indices, data)
        return ends, indices, data

    with team(threads) as together:
        (indptr, indices, data), *others = together(multiply, list(pairwise(cuts)))
    for ends, more_indices, more_data in others:
        place = slice(indptr[-1], indptr[-1] + ends[-1])
        indices[place], data[place] = more_indices[: ends[-1]], more_data[: ends[-1]]
        indptr = np.concatenate([indptr, indptr[-1] + ends[1:]])
    indices.resize(indptr[-1], refcheck=False)
    data.resize(indptr[-1], refcheck=False)
    return csr_array((data, indices, indptr), shape)
