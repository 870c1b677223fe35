"""Sum the cells' matrices and vectors into global ones."""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array

# Finding where each entry goes costs about as much as this many sparse products.
_PRODUCTS_BEFORE_PATTERN = 3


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
        return _sum_into(self._rows.ravel(), local, self._shape[0])

    def _product(self, local: np.ndarray) -> csr_array:
        """Stack all the cells' rows in one tall matrix, and add them up by a sparse product."""
        n_test, n_trial = local.shape[1:]
        index = np.int32 if local.size < 2**31 else np.int64
        starts = np.arange(0, local.size + 1, n_trial, dtype=index)
        columns = np.repeat(self._columns, n_test, axis=0).ravel()
        stacked = csr_array((local.ravel(), columns, starts), (self._rows.size, self._shape[1]))
        return self._incidence @ stacked

    @cached_property
    def _incidence(self) -> csr_array:
        """Has a one where a global row meets a cell's row."""
        count = self._rows.size
        entries = np.ones(count, np.int8), self._rows.ravel(), np.arange(count + 1, dtype=np.int32)
        return csc_array(entries, shape=(self._shape[0], count)).tocsr()

    @cached_property
    def _pattern(self) -> tuple[csr_array, np.ndarray]:
        """A matrix with every entry that can be filled, and each local entry's place in it."""
        (n_cells, n_test), n_trial = self._rows.shape, self._columns.shape[1]
        pattern = self._product(np.ones((n_cells, n_test, n_trial), bool))
        pattern.sum_duplicates()
        pattern.data = np.arange(pattern.nnz, dtype=pattern.indptr.dtype)
        rows = np.repeat(self._rows.ravel(), n_trial)
        columns = np.repeat(self._columns, n_test, axis=0).ravel()
        return pattern, np.asarray(pattern[rows, columns]).ravel()


def _sum_into(places: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    # Unlike bincount, add.at takes complex values and makes no pass to find the largest place.
    total = np.zeros(size, complex if values.dtype.kind == "c" else float)
    np.add.at(total, places, values.ravel())
    return total
