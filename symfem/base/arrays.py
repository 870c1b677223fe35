"""Long arrays: blocks that fit in the cache, products with a small matrix, and joining."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

BLOCK = 8192  # rows whose temporaries stay in the processor's cache
# Above this many multiplications BLAS wakes its threads, which takes longer than such a product.
_MOST_MULTIPLICATIONS = 2**18
_SHORTEST_ROWS = 32


def combine_rows(small: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`small @ rows`, for a few long rows."""
    if len(rows) == 1:
        return small * rows[0]
    step = _MOST_MULTIPLICATIONS // max(small.size, 1)
    if not _SHORTEST_ROWS <= step < rows.shape[1]:
        return small @ rows
    result = np.empty((*small.shape[:-1], rows.shape[1]), np.result_type(small, rows))
    small, out = small.reshape(-1, len(rows)), result.reshape(-1, rows.shape[1])
    for start in range(0, rows.shape[1], step):
        np.matmul(small, rows[:, start : start + step], out=out[:, start : start + step])
    return result


def joined(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """One below another, with no copy of a single one."""
    return np.concatenate(arrays) if len(arrays) > 1 else arrays[0]


def blocks(count: int, size: int = BLOCK) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array
