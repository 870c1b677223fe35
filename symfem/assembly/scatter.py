"""Sum the cells' matrices and vectors into global ones."""

from __future__ import annotations

import copy
import os
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array

try:  # SciPy's own product first counts the entries, which takes half as long again
    from scipy.sparse._sparsetools import csr_matmat
except ImportError:
    csr_matmat = None

# Finding where each entry goes pays for itself after about this many sparse products.
_PRODUCTS_BEFORE_PATTERN = 6
_ENTRIES_PER_THREAD = 250_000


class Scatter:
    """Where the entries of each cell go: `rows` (n_cells, n_test), `columns` (n_cells, n_trial)."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> None:
        self._rows, self._columns = rows, columns
        self._shape = (int(shape[0]), int(shape[1]))
        self._products = 0

    def matrix(self, local: np.ndarray) -> csr_array:
        """The sum of `local` (n_cells, n_test, n_trial), sharing no array with anything else.

        Entries that sum to zero may or may not be stored, and a row's columns are in any order.
        """
        if local.size == 0:
            return csr_array(self._shape, dtype=local.dtype)
        if self._products < _PRODUCTS_BEFORE_PATTERN:
            self._products += 1
            return self._product(local)
        pattern, places = self._pattern
        matrix = copy.copy(pattern)  # the constructor's checks would outweigh a small assembly
        matrix.indptr, matrix.indices = pattern.indptr.copy(), pattern.indices.copy()
        matrix.data = _sum_into(places, local, len(pattern.indices))
        return matrix

    def vector(self, local: np.ndarray) -> np.ndarray:
        """The sum of `local` (n_cells, n_test)."""
        return _sum_into(self._row_places, local, self._shape[0])

    def _product(self, local: np.ndarray) -> csr_array:
        """Stack all the cells' rows in one tall matrix, and add them up by a sparse product."""
        n_test, n_trial = local.shape[1:]
        index = np.int32 if local.size < 2**31 else np.int64
        starts = np.arange(0, local.size + 1, n_trial, dtype=index)
        columns = np.repeat(self._columns, n_test, axis=0).ravel()
        stacked = csr_array((local.ravel(), columns, starts), (self._rows.size, self._shape[1]))
        count = self._rows.size
        ones = np.ones(count, bool), self._rows.ravel(), np.arange(count + 1, dtype=index)
        incidence = csc_array(ones, shape=(self._shape[0], count)).tocsr()
        if csr_matmat is None or local.size < 2 * _ENTRIES_PER_THREAD:
            return incidence @ stacked
        return _add_rows(incidence, stacked, n_trial)

    @cached_property
    def _row_places(self) -> np.ndarray:
        return self._rows.ravel().astype(np.intp)

    @cached_property
    def _pattern(self) -> tuple[csr_array, np.ndarray]:
        """A matrix with every entry that can be filled, and each local entry's place in it."""
        (n_cells, n_test), n_trial = self._rows.shape, self._columns.shape[1]
        pattern = self._product(np.ones((n_cells, n_test, n_trial), bool))
        pattern.sum_duplicates()
        pattern.data = np.arange(pattern.nnz, dtype=pattern.indptr.dtype)
        rows = np.repeat(self._rows.ravel(), n_trial)
        columns = np.repeat(self._columns, n_test, axis=0).ravel()
        return pattern, np.asarray(pattern[rows, columns], np.intp).ravel()


def _add_rows(incidence: csr_array, stacked: csr_array, width: int) -> csr_array:
    """`incidence @ stacked`, a share per thread. Each stacked row has `width` entries."""
    shape, index = (incidence.shape[0], stacked.shape[1]), stacked.indptr.dtype
    threads = min(_cores(), 4, stacked.nnz // _ENTRIES_PER_THREAD)
    shares = np.arange(1, threads, dtype=index) * (incidence.nnz // threads)
    cuts = [0, *np.searchsorted(incidence.indptr, shares), shape[0]]
    # This is room for the case that nothing merges; pages that are never written cost nothing.
    indices, data = np.empty(stacked.nnz, index), np.empty(stacked.nnz, stacked.dtype)
    ones = np.ones(np.diff(incidence.indptr[cuts]).max(), stacked.dtype)

    def multiply(first: int, last: int) -> tuple[int, np.ndarray]:
        skipped, starts = int(incidence.indptr[first]), np.empty(last - first + 1, index)
        left = incidence.indptr[first : last + 1] - skipped, incidence.indices[skipped:], ones
        right = stacked.indptr, stacked.indices, stacked.data
        result = starts, indices[skipped * width :], data[skipped * width :]
        csr_matmat(last - first, shape[1], *left, *right, *result)
        return skipped * width, starts

    with ThreadPoolExecutor(threads) as pool:
        parts = list(pool.map(multiply, cuts[:-1], cuts[1:]))
    indptr, end = np.zeros(shape[0] + 1, index), 0
    for first, (offset, starts) in zip(cuts, parts, strict=False):
        indptr[first : first + len(starts)] = end + starts
        count = int(starts[-1])
        for array in (indices, data) if offset > end else ():
            array[end : end + count] = array[offset : offset + count]
        end += count
    indices.resize(end, refcheck=False)
    data.resize(end, refcheck=False)
    return csr_array((data, indices, indptr), shape)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _sum_into(places: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    # Unlike bincount, add.at takes complex values and makes no pass to find the largest place.
    total = np.zeros(size, complex if values.dtype.kind == "c" else float)
    np.add.at(total, places, values.ravel())
    return total
