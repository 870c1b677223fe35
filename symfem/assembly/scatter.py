"""Sum the cells' matrices into a global one."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from ..threads import overlapped, thread_count
from .dense import joined
from .patterns import have_one_pattern, with_entries

try:  # SciPy's own product first counts the entries, which takes half as long again
    from scipy.sparse._sparsetools import csr_matmat
except ImportError:
    csr_matmat = None

# Finding where each entry goes pays for itself after about this many sparse products.
_PRODUCTS_BEFORE_PATTERN = 4
_ENTRIES_PER_BATCH = 250_000
# A batch needs this many to repay its pass over all the rows, and the second summing.
_ENTRIES_PER_ROW = 8


class _Rows(NamedTuple):
    """Sparse rows, one after another, and the row of the whole matrix that each belongs to."""

    numbers: np.ndarray
    lengths: np.ndarray
    columns: np.ndarray
    entries: np.ndarray


class Scatter:
    """Where the entries of each cell go.

    `dofs` (n_cells, n_local) numbers each cell's unknowns, and `pairs` (2, n_entries) gives each
    entry's row and column among those. It is quickest if the entries of a row follow one another.
    Results share no array with anything else. Entries that sum to zero may or may not be stored.
    """

    def __init__(self, dofs: np.ndarray, pairs: np.ndarray, size: int) -> None:
        self._dofs, (self._tests, self._trials), self._size = dofs, pairs, int(size)
        self._calls = 0

    def matrix(self, blocks: Iterable[np.ndarray]) -> csr_array:
        """The sum of all the cells' entries, given in order as arrays (n_some_cells, n_entries)."""
        self._calls += 1
        if self._calls <= _PRODUCTS_BEFORE_PATTERN:
            return self._by_products(blocks)
        (pattern, places), sums = self._pattern, np.zeros(0)
        for cells, local in _batches(blocks, 0):
            sums = sums if cells.start else np.zeros(len(pattern.data), local.dtype)
            # Unlike bincount, add.at takes complex values and adds to what is there.
            np.add.at(sums, places[cells].ravel(), local.ravel())
        return with_entries(pattern, sums)

    def mirrored(self, half: csr_array, diagonal: np.ndarray) -> csr_array:
        """A result of `matrix` that has no diagonal, plus its transpose and this diagonal."""
        if self._calls <= _PRODUCTS_BEFORE_PATTERN or not have_one_pattern(half, self._pattern[0]):
            # Transposing sorts each row, and sorted rows are added far more quickly.
            half = half.T.tocsr()
            return half.T.tocsr() + _diagonal(diagonal) + half
        pattern, first, second = self._mirrored_pattern
        sums = np.concatenate([[0], half.data, diagonal])
        return with_entries(pattern, sums[first] + sums[second])

    def _by_products(self, blocks: Iterable[np.ndarray]) -> csr_array:
        """Sum a batch at a time, so that the cells' entries are never all in memory at once."""
        least = max(_ENTRIES_PER_BATCH, _ENTRIES_PER_ROW * self._size)
        count = len(self._dofs) * len(self._tests) // least
        if count < 2:
            (batch,) = _batches(blocks, np.inf)
            matrix = _add_rows(self._rows(*batch), self._size)
            matrix.sort_indices()  # so that it has the pattern of the others on this mesh
            return matrix
        parts = overlapped(self._merged_rows, _batches(blocks, least), thread_count(count))
        rows = _Rows(*map(np.concatenate, zip(*parts, strict=True)))
        parts.clear()
        return _add_rows(rows, self._size)

    def _rows(self, cells: slice, local: np.ndarray) -> _Rows:
        firsts = np.flatnonzero(np.diff(self._tests, prepend=-1))
        lengths = np.diff(firsts, append=len(self._tests)).astype(np.int32)
        return _Rows(
            self._dofs[cells].take(self._tests[firsts], axis=1).ravel(),
            np.tile(lengths, len(local)),
            self._dofs[cells].take(self._trials, axis=1).ravel(),
            local.ravel(),
        )

    def _merged_rows(self, batch: tuple[slice, np.ndarray]) -> _Rows:
        matrix = _add_rows(self._rows(*batch), self._size)
        lengths = np.diff(matrix.indptr)
        filled = np.flatnonzero(lengths > 0).astype(np.int32)
        return _Rows(filled, lengths[filled], matrix.indices, matrix.data)

    @cached_property
    def _pattern(self) -> tuple[csr_array, np.ndarray]:
        """A matrix that numbers every entry that can be filled, and each local entry's number."""
        shape = len(self._dofs), len(self._tests)
        pattern = _add_rows(self._rows(slice(None), np.ones(shape, bool)), self._size)
        pattern.sum_duplicates()
        pattern.data = np.arange(pattern.nnz, dtype=pattern.indptr.dtype)
        rows, columns = (self._dofs[:, side].ravel() for side in (self._tests, self._trials))
        return pattern, np.asarray(pattern[rows, columns], np.intp).reshape(shape)

    @cached_property
    def _mirrored_pattern(self) -> tuple[csr_array, np.ndarray, np.ndarray]:
        """The whole pattern, and the two sums that make up each entry, counted from 1."""
        half = self._pattern[0]
        # The real part numbers an entry of the half, and the imaginary part one of its transpose.
        numbers = with_entries(half, half.data + 1.0)
        whole = numbers + 1j * numbers.T + _diagonal(half.nnz + 1.0 + np.arange(self._size))
        return whole, whole.data.real.astype(np.intp), whole.data.imag.astype(np.intp)


def _batches(blocks: Iterable[np.ndarray], least: float) -> Iterator[tuple[slice, np.ndarray]]:
    """Blocks joined until they have so many entries, each time with the cells that they cover."""
    waiting: list[np.ndarray] = []
    start = stop = 0
    for block in blocks:
        waiting.append(block)
        stop += len(block)
        if (stop - start) * block.shape[1] >= least:
            yield slice(start, stop), joined(waiting)
            waiting, start = [], stop
    if waiting:
        yield slice(start, stop), joined(waiting)


def _diagonal(values: np.ndarray) -> csr_array:
    numbers = np.arange(len(values) + 1, dtype=np.int32)
    return csr_array((values, numbers[:-1], numbers), (len(values),) * 2)


def _add_rows(rows: _Rows, size: int) -> csr_array:
    """Stack the rows in one tall matrix, and add up those of each number by a sparse product."""
    count, room = len(rows.numbers), len(rows.entries)
    starts = np.zeros(count + 1, np.int32 if room < 2**31 else np.int64)
    np.cumsum(rows.lengths, dtype=starts.dtype, out=starts[1:])
    ones = np.ones(count, bool), rows.numbers, np.arange(count + 1, dtype=starts.dtype)
    incidence = csc_array(ones, shape=(size, count)).tocsr()
    if csr_matmat is None or starts.dtype != np.int32:
        return incidence @ csr_array((rows.entries, rows.columns, starts), (count, size))
    # This is room for the case that nothing merges; pages that are never written cost nothing.
    data, indices = np.empty(room, rows.entries.dtype), np.empty(room, np.int32)
    indptr = np.empty(size + 1, np.int32)
    left = incidence.indptr, incidence.indices, np.ones(count, data.dtype)
    csr_matmat(size, size, *left, starts, rows.columns, rows.entries, indptr, indices, data)
    indices.resize(indptr[-1], refcheck=False)
    data.resize(indptr[-1], refcheck=False)
    return csr_array((data, indices, indptr), (size, size))
