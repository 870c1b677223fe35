"""Sum the cells' matrices into a global one."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array

from ..base.arrays import joined
from .compressed import Compressed, Triplets, product, summed
from .patterns import with_entries

# Finding where each entry goes pays for itself after about this many sums without.
_SUMS_BEFORE_PATTERN = 4
# A matrix with fewer entries than this, in all or for each row, is summed in one go.
_FEW_ENTRIES, _FEW_PER_ROW = 500_000, 16
# A batch needs this many for each row that it spans, to repay its passes over those.
_BATCH_PER_ROW = 2


class _Block(NamedTuple):
    dofs: np.ndarray  # (n_local, n_cells)
    entries: np.ndarray  # (n_entries, n_cells)


class _Rows(NamedTuple):
    """Sparse rows, one after another, and the row of the whole matrix that each belongs to."""

    numbers: np.ndarray
    lengths: np.ndarray
    columns: np.ndarray
    entries: np.ndarray


class Scatter:
    """Where the entries of each cell go.

    `dofs` (n_local, n_cells) numbers each cell's unknowns, and `pairs` (2, n_entries) gives each
    entry's row and column among those. The entries come in blocks (n_entries, n_some_cells), in
    order. Results share no array with anything else. Sums of zero may or may not be stored.
    """

    def __init__(self, dofs: np.ndarray, pairs: np.ndarray, size: int) -> None:
        self._dofs, (self._tests, self._trials), self._size = dofs, pairs, int(size)
        self._calls = 0

    def matrix(self, blocks: Iterable[np.ndarray]) -> csr_array:
        """The sum of all the cells' entries."""
        self._calls += 1
        if self._calls > _SUMS_BEFORE_PATTERN:
            return with_entries(self._pattern[0], self._sums_in_pattern(blocks))
        if len(self._tests) * self._dofs.shape[1] >= max(_FEW_ENTRIES, _FEW_PER_ROW * self._size):
            return _added(self._partial_sums(blocks), self._size)
        matrix = self._summed(list(self._with_dofs(blocks)), self._size).matrix(self._size)
        matrix.sort_indices()  # so that it has the pattern of the others on this mesh
        return matrix

    def mirrored(self, blocks: Iterable[np.ndarray], diagonal: np.ndarray) -> csr_array:
        """That sum, plus its transpose and a diagonal, which may fill as the blocks are read."""
        self._calls += 1
        if self._calls > _SUMS_BEFORE_PATTERN:
            pattern, first, second = self._mirrored_pattern
            sums = np.concatenate([[0], self._sums_in_pattern(blocks), diagonal])
            return with_entries(pattern, sums[first] + sums[second])
        parts, every = self._partial_sums(blocks), np.arange(self._size, dtype=np.int32)
        parts.append(_Rows(every, np.ones_like(every), every, diagonal / 2))
        # Transposing sorts each row, and sorted rows are added far more quickly.
        half = _added(parts, self._size).T.tocsr()
        return half.T.tocsr() + half

    def _with_dofs(self, blocks: Iterable[np.ndarray]) -> Iterator[_Block]:
        return (_Block(self._dofs[:, cells], entries) for cells, entries in _with_cells(blocks))

    def _partial_sums(self, blocks: Iterable[np.ndarray]) -> list[_Rows]:
        """Neighbouring cells are summed first, while their entries are in the processor's cache."""
        parts = []
        for batch, window in _batches(self._with_dofs(blocks)):
            numbers, shifts = window.numbers, window.shifts[:, None]
            shifted = [_Block(dofs - shifts, entries) for dofs, entries in batch]
            starts, columns, sums = self._summed(shifted, window.size)
            lengths = np.diff(starts)
            filled = np.flatnonzero(lengths > 0)
            parts.append(_Rows(numbers[filled], lengths[filled], numbers.take(columns), sums))
        return parts

    def _summed(self, blocks: list[_Block], size: int) -> Compressed:
        parts = zip(*map(self._triplets, blocks), strict=True)
        return summed(Triplets(*map(joined, parts)), size)

    def _triplets(self, block: _Block) -> Triplets:
        dofs, entries = block
        return Triplets(dofs[self._tests].ravel(), dofs[self._trials].ravel(), entries.ravel())

    def _sums_in_pattern(self, blocks: Iterable[np.ndarray]) -> np.ndarray:
        (pattern, places), sums = self._pattern, np.zeros(0)
        for cells, entries in _with_cells(blocks):
            sums = sums if cells.start else np.zeros(len(pattern.data), entries.dtype)
            # Unlike bincount, add.at takes complex values and adds to what is there.
            np.add.at(sums, places[:, cells].ravel(), entries.ravel())
        return sums

    @cached_property
    def _pattern(self) -> tuple[csr_array, np.ndarray]:
        """A matrix that numbers every entry that can be filled, and each local entry's number."""
        shape = len(self._tests), self._dofs.shape[1]
        every = self._triplets(_Block(self._dofs, np.ones(shape, bool)))
        pattern = summed(every, self._size).matrix(self._size)
        pattern.sum_duplicates()
        pattern.data = np.arange(pattern.nnz, dtype=pattern.indptr.dtype)
        return pattern, np.asarray(pattern[every.rows, every.columns], np.intp).reshape(shape)

    @cached_property
    def _mirrored_pattern(self) -> tuple[csr_array, np.ndarray, np.ndarray]:
        """The whole pattern, and the two sums that make up each entry, counted from 1."""
        half = self._pattern[0]
        # The real part numbers an entry of the half, and the imaginary part one of its transpose.
        numbers = with_entries(half, half.data + 1.0)
        whole = numbers + 1j * numbers.T + diags_array(half.nnz + 1.0 + np.arange(self._size))
        return whole, whole.data.real.astype(np.intp), whole.data.imag.astype(np.intp)


class _Window:
    """The runs of unknowns that some cells touch: one of vertices, one of edges, and so on.

    Each row of their `dofs` lies between its entry in `least` and in `most`.
    """

    def __init__(self, least: np.ndarray, most: np.ndarray) -> None:
        self.least, self.most = least, most
        self._runs: list[range] = []
        for first, last in sorted(zip(least.tolist(), most.tolist(), strict=True)):
            if self._runs and first <= self._runs[-1].stop:
                run = self._runs.pop()
                first, last = run[0], max(run[-1], last)
            self._runs.append(range(first, last + 1))
        self.size = sum(map(len, self._runs))

    @cached_property
    def numbers(self) -> np.ndarray:
        return joined([np.arange(run.start, run.stop, dtype=np.int32) for run in self._runs])

    @property
    def shifts(self) -> np.ndarray:
        """What to take off each row of `dofs`, so that it counts within `numbers`."""
        return self.least - self.numbers.searchsorted(self.least).astype(np.int32)


def _with_cells(blocks: Iterable[np.ndarray]) -> Iterator[tuple[slice, np.ndarray]]:
    stop = 0
    for block in blocks:
        yield slice(stop, stop := stop + block.shape[1]), block


def _batches(blocks: Iterable[_Block]) -> Iterator[tuple[list[_Block], _Window]]:
    """One block at a time if neighbours have close numbers, and else as many as repay a sum."""
    batch: list[_Block] = []
    window = _Window(*np.zeros((2, 0), np.int32))
    for block in blocks:
        least, most = block.dofs.min(axis=1), block.dofs.max(axis=1)
        if batch:
            least, most = np.minimum(least, window.least), np.maximum(most, window.most)
        batch, window = [*batch, block], _Window(least, most)
        if len(batch) * block.entries.size >= _BATCH_PER_ROW * window.size:
            yield batch, window
            batch = []
    if batch:
        yield batch, window


def _added(parts: list[_Rows], size: int) -> csr_array:
    """Stack the rows in one tall matrix, and add up those of each number. It empties `parts`."""
    numbers, lengths, columns, entries = map(np.concatenate, zip(*parts, strict=True))
    parts.clear()
    count = len(numbers)
    starts = np.zeros(count + 1, np.int32 if len(entries) < 2**31 else np.int64)
    np.cumsum(lengths, dtype=starts.dtype, out=starts[1:])
    ones = np.ones(count, entries.dtype), numbers, np.arange(count + 1, dtype=starts.dtype)
    incidence = csc_array(ones, shape=(size, count)).tocsr()
    return product(incidence, csr_array((entries, columns, starts), (count, size)))
