"""Arithmetic on sparse matrices that fill the same places, which needs only their entries.

It skips SciPy's merging of rows, and the checks that outweigh all the work on a small matrix.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..base.arrays import BLOCK, blocks
from .compressed import or_else

_LARGEST_REMEMBERED = 200_000  # entries; for more, SciPy's overhead is small beside the work


def _public_with_entries(pattern: csr_array, data: np.ndarray) -> csr_array:
    return type(pattern)((data, pattern.indices.copy(), pattern.indptr.copy()), pattern.shape)


@or_else(_public_with_entries)
def with_entries(pattern: csr_array, data: np.ndarray) -> csr_array:
    """It shares no array with `pattern`, since SciPy may sort either in place."""
    matrix = object.__new__(type(pattern))
    vars(matrix).update(vars(pattern))
    matrix.indptr, matrix.indices, matrix.data = pattern.indptr.copy(), pattern.indices.copy(), data
    return matrix


def have_one_pattern(one: csr_array, other: csr_array) -> bool:
    return (
        one.format == other.format == "csr"
        and len(one.indices) == len(other.indices)
        and one.indptr.tobytes() == other.indptr.tobytes()
        and one.indices.tobytes() == other.indices.tobytes()
    )


def weighted_sum(terms: Sequence[tuple[Any, Any]]) -> Any:
    """Of pairs of a weight and a vector or a matrix. The result may be one of those."""
    first = terms[0][1]
    if isinstance(first, np.ndarray) or not all(have_one_pattern(first, m) for _, m in terms[1:]):
        return reduce(add, [part if weight == 1 else weight * part for weight, part in terms])
    if len(terms) == 1 and terms[0][0] == 1:
        return first
    return with_entries(first, reduce(add, [weight * part.data for weight, part in terms]))


class Submatrix:
    """Takes the same rows and columns from one matrix after another."""

    def __init__(self, index: np.ndarray | slice) -> None:
        self._index = index
        self._known: tuple[csr_array, csr_array] | None = None

    def __call__(self, matrix: csr_array) -> csr_array:
        if matrix.nnz > _LARGEST_REMEMBERED:
            return _without_others(matrix, self._index)
        known = self._known
        if known is None or not have_one_pattern(known[0], matrix):
            numbered = with_entries(matrix, np.arange(matrix.nnz))
            known = self._known = numbered, numbered[self._index][:, self._index]
        return with_entries(known[1], matrix.data[known[1].data])


def _without_others(matrix: csr_array, index: np.ndarray | slice) -> csr_array:
    """`matrix[index][:, index]` for an ascending index, without its zeros and in a single copy."""
    part = matrix[np.arange(matrix.shape[0])[index]]
    size = part.shape[0]
    numbers = np.full(matrix.shape[1], -1, part.indices.dtype)
    numbers[index] = np.arange(size)
    for block in blocks(part.nnz, 8 * BLOCK):
        columns = part.indices[block] = numbers.take(part.indices[block])
        part.data[block][columns < 0] = 0
    part.eliminate_zeros()
    return csr_array((part.data, part.indices, part.indptr), (size, size))
