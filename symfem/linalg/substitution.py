"""Apply a symmetric factorisation as a few sparse products, which outrun SuperLU's substitution.

Unknowns are put in stages by the size of their subtree in the elimination tree, one stage for each
power of two. Within a stage they are coupled only along chains, where L is nearly dense, so the
inverse of a stage's diagonal block has few more entries than the block.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import SuperLU

# For more than this, LAPACK wakes the threads of BLAS, which crawl on a busy machine.
_LAPACK_SIZE = 64


def staged_substitution(factors: SuperLU) -> Callable[[np.ndarray], np.ndarray] | None:
    """Solves by L D Lᵀ, taking `factors` to have that form; None if it would not be quicker."""
    lower = csc_array(factors.L)
    stage, chain = _stages_and_chains(lower)
    if np.square(np.bincount(chain)).sum() > 2 * lower.nnz:  # as on a long, thin domain
        return None
    order = np.lexsort((chain, stage))
    place = np.argsort(order).astype(lower.indices.dtype)
    lower = csc_array((lower.data, place[lower.indices], lower.indptr))[:, order]
    pivots, chain = factors.U.diagonal()[order], chain[order]
    scatter = place[factors.perm_c].astype(np.intp)
    gather, steps = np.argsort(scatter), []
    for start, stop in pairwise(np.unique([0, *np.cumsum(np.bincount(stage))])):
        coupling, own = lower[stop:, start:stop], lower[start:stop, start:stop]
        inverse = _invert_chains(own.tocsr(), chain[start:stop])
        steps.append((start, stop, coupling, inverse, coupling.T, inverse.T))

    def solve(rhs: np.ndarray) -> np.ndarray:
        x = rhs.take(gather)
        for start, stop, coupling, inverse, _, _ in steps:
            x[start:stop] = inverse @ x[start:stop]
            x[stop:] -= coupling @ x[start:stop]
        x /= pivots
        for start, stop, _, _, coupling, inverse in reversed(steps):
            x[start:stop] = inverse @ (x[start:stop] - coupling @ x[stop:])
        return x.take(scatter)

    return solve


def _stages_and_chains(lower: csc_array) -> tuple[np.ndarray, np.ndarray]:
    """Each unknown's stage, and the last unknown of its chain."""
    size = lower.shape[0]
    columns = np.repeat(np.arange(size, dtype=lower.indices.dtype), np.diff(lower.indptr))
    below = np.where(lower.indices > columns, lower.indices, size)
    parents = np.minimum.reduceat(below, lower.indptr[:-1])
    counts = [1] * (size + 1)
    for child, parent in enumerate(parents.tolist()):
        counts[parent] += counts[child]
    stage = np.frexp([*counts[:-1], 0])[1]
    chain = np.where(stage[parents] == stage[:-1], parents, np.arange(size))
    for _ in range(size.bit_length()):
        chain = chain[chain]
    return stage[:-1], chain


def _invert_chains(block: csr_array, chain: np.ndarray) -> csr_array:
    """Invert a unit lower triangular matrix that has one block for each chain."""
    _, firsts, lengths = np.unique(chain, return_index=True, return_counts=True)
    first, length = np.repeat(firsts, lengths), np.repeat(lengths, lengths)
    # The rows of the blocks, laid end to end, are both the result's entries and the dense blocks.
    starts = np.concatenate([[0], np.cumsum(length)])
    columns = np.arange(starts[-1]) + np.repeat(first - starts[:-1], length)
    data = np.zeros(starts[-1], block.dtype)
    data[np.repeat(starts[:-1] - first, np.diff(block.indptr)) + block.indices] = block.data
    for start, size in zip(starts[firsts[lengths > 1]], lengths[lengths > 1], strict=True):
        _invert_in_place(data[start : start + size**2].reshape(size, size))
    inverse = csr_array((data, columns.astype(np.int32), starts.astype(np.int32)), block.shape)
    inverse.eliminate_zeros()
    return inverse


def _invert_in_place(lower: np.ndarray) -> None:
    """Of a dense unit lower triangular matrix: its first rows at once, and the rest one by one."""
    first = lower[:_LAPACK_SIZE, :_LAPACK_SIZE].T
    first[:] = get_lapack_funcs("trtri", dtype=lower.dtype)(first, unitdiag=True)[0]
    for row in range(_LAPACK_SIZE, len(lower)):
        lower[row, :row] = -np.einsum("k,kj->j", lower[row, :row], lower[:row, :row])
