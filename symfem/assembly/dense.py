"""Long arrays: their products with a small matrix, and joining them."""

from __future__ import annotations

import numpy as np

# Above this many multiplications BLAS wakes its threads, which takes longer than such a product.
_MOST_MULTIPLICATIONS = 2**18
_FEWEST_ROWS = 32


def multiply_rows(rows: np.ndarray, small: np.ndarray, out: np.ndarray) -> None:
    """Write `rows @ small` to `out`."""
    step = _MOST_MULTIPLICATIONS // max(small.size, 1)
    if not _FEWEST_ROWS <= step < len(rows):
        np.matmul(rows, small, out=out)
        return
    for start in range(0, len(rows), step):
        np.matmul(rows[start : start + step], small, out=out[start : start + step])


def combine_rows(small: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`small @ rows`, for a few long rows."""
    if small.size * rows.shape[1] <= _MOST_MULTIPLICATIONS:
        return small @ rows
    result = np.empty((*small.shape[:-1], rows.shape[1]), np.result_type(small, rows))
    multiply_rows(rows.T, small.reshape(-1, len(rows)).T, result.reshape(-1, rows.shape[1]).T)
    return result


def joined(arrays: list[np.ndarray]) -> np.ndarray:
    """One below another, with no copy of a single one."""
    return np.concatenate(arrays) if len(arrays) > 1 else arrays[0]
