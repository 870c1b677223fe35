"""Sorting, numbering and matching rows of vertex numbers.

A table is held as its columns, shape (width, n_rows), and each row is packed into one integer:
NumPy sorts those many times faster than it sorts rows.
"""

from __future__ import annotations

from functools import cache
from itertools import combinations

import numpy as np

from ..base.arrays import BLOCK, blocks

KEY_LIMIT = 2**63


@cache
def reuse_freed_memory() -> None:
    """Spare temporary arrays the page faults of fresh memory, which can cost more than the work.

    glibc hands a freed block back to the system unless it has seen a larger one freed, up to
    32 MB. This block is never written, so it takes no memory.
    """
    np.empty(2**25 - 2**16, np.uint8)


def sorted_columns(rows: np.ndarray) -> np.ndarray:
    """The columns of `rows` once each row is in ascending order."""
    columns = np.empty(rows.shape[::-1], np.int32)
    for block in blocks(len(rows), 4 * BLOCK):
        part = columns[:, block]
        part[:] = rows[block].T
        for first, second in combinations(part, 2):
            smaller = np.minimum(first, second)
            np.maximum(first, second, out=second)
            first[:] = smaller
    return columns


def as_rows(columns: np.ndarray, dtype: type = np.int32) -> np.ndarray:
    rows: np.ndarray = np.empty(columns.shape[::-1], dtype)
    for block in blocks(len(rows), 4 * BLOCK):
        for index, column in enumerate(columns):
            rows[block, index] = column[block]
    return rows


def row_keys(columns: np.ndarray, base: int) -> np.ndarray:
    """Integers that compare as the rows do, whose entries are below `base`.

    They are the rows' digits in that base if those fit, and else hold within this table only.
    """
    keys, bound = columns[0].astype(np.int64), base
    for column in columns[1:]:
        if bound * base > KEY_LIMIT:
            keys, bound = np.unique(keys, return_inverse=True)[1], len(keys)
        keys *= base
        keys += column
        bound *= base
    return keys


def number_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct key first stands, by ascending key, and each key's rank among those.

    It may overwrite `keys`.
    """
    shift = len(keys).bit_length()
    if int(keys.max(initial=0)) << shift < KEY_LIMIT:
        # With the position in its low bits, a plain sort does the work of the slower argsort.
        keys <<= shift
        for block in blocks(len(keys), 4 * BLOCK):
            keys[block] |= np.arange(block.start, block.stop)
        keys.sort()
        order = keys & ((1 << shift) - 1)
        keys >>= shift
    else:
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
    fresh = np.ones(len(keys), bool)
    np.not_equal(keys[1:], keys[:-1], out=fresh[1:])
    counts, ranks = fresh.astype(np.int32), np.empty(len(keys), np.int32)
    counts[:1] = 0
    ranks[order] = np.cumsum(counts, out=counts)
    return order[np.flatnonzero(fresh)], ranks


def number_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`number_keys` for rows, where the order within a row does not count."""
    return number_keys(row_keys(sorted_columns(rows), int(rows.max(initial=0)) + 1))


def distinct_rows(rows: np.ndarray) -> np.ndarray:
    return rows[np.sort(number_rows(rows)[0])]


def match_rows(table: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The first row of `table` that holds the same numbers as each wanted row, or -1."""
    first, ranks = number_rows(np.concatenate([table, wanted]))
    found = first[ranks[len(table) :]]
    return np.where(found < len(table), found, -1)
