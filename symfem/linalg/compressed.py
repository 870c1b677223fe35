"""Sparse sums and products, by SciPy's compiled loops with nothing around them.

SciPy's public functions sort, count and check first, which takes longer than the work itself. Its
loops are private, so each use has a public twin, which serves if they ever change or go.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from scipy.sparse import csr_array

from ..base.arrays import BLOCK, blocks

Function = TypeVar("Function", bound=Callable[..., Any])
_INDEX_LIMIT = 2**31
# A product is given room for the case that nothing merges, up to this many times its factors.
_MOST_ROOM = 8


class Triplets(NamedTuple):
    """The entries of a matrix in any order, where those in the same place add up."""

    rows: np.ndarray
    columns: np.ndarray
    entries: np.ndarray


class Compressed(NamedTuple):
    """The arrays of a CSR matrix, in the order that the compiled loops of SciPy and PyAMG take."""

    starts: np.ndarray
    columns: np.ndarray
    entries: np.ndarray

    @classmethod
    def of(cls, matrix: csr_array) -> Compressed:
        """With the indices of 32 bits that those loops want."""
        starts, columns = (np.asarray(part, np.int32) for part in (matrix.indptr, matrix.indices))
        return cls(starts, columns, np.ascontiguousarray(matrix.data))

    def matrix(self, width: int) -> csr_array:
        return csr_array(self[::-1], (len(self.starts) - 1, width))


def _find_loops() -> Any:
    """SciPy's loops, if each does on a tiny matrix what is expected of it below."""
    try:
        from scipy.sparse import _sparsetools as loops

        rows, columns, entries = np.array([1, 2], "i"), np.array([0, 1], "i"), np.array([2.0, 3.0])
        matrix, square = _room(3, 2, float), _room(3, 2, float)
        loops.coo_tocsr(3, 3, 2, rows, columns, entries, *matrix)
        loops.csr_matmat(3, 3, *matrix, *matrix, *square)
    except (ImportError, AttributeError, TypeError, ValueError):
        return None
    found = square.starts.tolist(), square.columns[0], square.entries[0]
    return loops if found == ([0, 0, 0, 1], 0, 6) else None


def _room(count: int, size: int, dtype: Any) -> Compressed:
    """For `size` entries in `count` rows. Pages that are never written cost nothing."""
    return Compressed(
        np.empty(count + 1, np.int32), np.empty(size, np.int32), np.empty(size, dtype)
    )


_loops = _find_loops()


def summed(triplets: Triplets, size: int) -> Compressed:
    """The square matrix. Its rows are not sorted, and sums of zero may or may not be stored."""
    rows, columns, entries = triplets
    if _loops is None or len(entries) >= _INDEX_LIMIT:
        matrix = csr_array((entries, (rows, columns)), (size, size))
        return Compressed(matrix.indptr, matrix.indices, matrix.data)
    listed = _room(size, len(entries), entries.dtype)
    _loops.coo_tocsr(size, size, len(entries), rows, columns, entries, *listed)
    # Multiplying by the identity merges the repeats in each row without sorting it.
    numbers = np.arange(size + 1, dtype=np.int32)
    identity = Compressed(numbers, numbers[:-1], np.ones(size, entries.dtype))
    return _multiplied(identity, listed, size, len(entries))


def product(left: csr_array, right: csr_array) -> csr_array:
    """`left @ right`, both of one type, without the pass that counts the entries first."""
    lengths, width = np.diff(right.indptr), right.shape[1]
    room = sum(int(lengths.take(left.indices[part]).sum()) for part in blocks(left.nnz, 8 * BLOCK))
    if _loops is None or not room <= _MOST_ROOM * (left.nnz + right.nnz) < _INDEX_LIMIT:
        return left @ right
    return _multiplied(Compressed.of(left), Compressed.of(right), width, room).matrix(width)


def _multiplied(left: Compressed, right: Compressed, width: int, room: int) -> Compressed:
    count = len(left.starts) - 1
    result = _room(count, room, left.entries.dtype)
    _loops.csr_matmat(count, width, *left, *right, *result)
    result.columns.resize(result.starts[-1], refcheck=False)
    result.entries.resize(result.starts[-1], refcheck=False)
    return result


def or_else(public: Callable[..., Any]) -> Callable[[Function], Function]:
    """For a function that calls a library's private parts: `public` serves if those change."""

    def guard(private: Function) -> Function:
        @wraps(private)
        def either(*arguments: Any) -> Any:
            try:
                return private(*arguments)
            except (ImportError, AttributeError, TypeError):
                return public(*arguments)

        return cast(Function, either)

    return guard
