"""Choosing the coarser unknowns of multigrid, with PyAMG. Each way gives a prolongation.

The scalar ways call PyAMG's compiled parts directly: its wrappers take twice as long.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array, csr_matrix

from .compressed import Compressed, or_else


def _public_classical(matrix: csr_array) -> csr_array:
    from pyamg import ruge_stuben_solver

    levels = ruge_stuben_solver(csr_matrix(matrix), max_levels=2, max_coarse=1).levels
    return csr_array(levels[0].P if len(levels) > 1 else (matrix.shape[0], 0))


def _public_aggregates(matrix: csr_array) -> csr_array:
    from pyamg.aggregation import standard_aggregation
    from pyamg.strength import classical_strength_of_connection

    strong = classical_strength_of_connection(csr_matrix(matrix), 0.5, norm="min")
    return csr_array(standard_aggregation(strong)[0], dtype=float)


@or_else(_public_classical)
def classical(matrix: csr_array) -> csr_array:
    """Ruge and Stüben's: the best for a scalar unknown in the plane, but dense in space."""
    from pyamg import amg_core

    size = matrix.shape[0]
    transposed = _strong_couplings(matrix, 0.25).matrix(size).T.tocsr()
    np.minimum(transposed.data, 0, out=transposed.data)  # to drop the diagonal
    transposed.eliminate_zeros()
    strong = transposed.T.tocsr()  # now sorted, which gives a more regular splitting
    graphs = Compressed.of(strong)[:2] + Compressed.of(transposed)[:2]
    is_coarse, starts = np.empty(size, np.int32), np.empty(size + 1, np.int32)
    amg_core.rs_cf_splitting(size, *graphs, np.zeros(size, np.int32), is_coarse)
    amg_core.rs_direct_interpolation_pass1(size, *graphs[:2], is_coarse, starts)
    columns, weights = np.empty(starts[-1], np.int32), np.empty(starts[-1])
    amg_core.rs_direct_interpolation_pass2(
        size, *Compressed.of(matrix), *Compressed.of(strong), is_coarse, starts, columns, weights
    )
    return csr_array((weights, columns, starts), (size, np.count_nonzero(is_coarse)))


@or_else(_public_aggregates)
def constant_on_groups(matrix: csr_array) -> csr_array:
    """Plain aggregation of strongly coupled unknowns. It is crude, but keeps every level sparse."""
    from pyamg import amg_core

    size, strong = matrix.shape[0], _strong_couplings(matrix, 0.5)
    groups, roots = np.empty((2, size), np.int32)
    count = amg_core.standard_aggregation(size, strong.starts, strong.columns, groups, roots)
    starts = np.zeros(size + 1, np.int32)
    np.cumsum(groups >= 0, out=starts[1:])
    return csr_array((np.ones(starts[-1]), groups[groups >= 0], starts), (size, count))


def rigid_on_groups(matrix: csr_array, motions: np.ndarray) -> tuple[csr_array, np.ndarray]:
    """The same for a vector, whose groups move as rigid bodies; and the coarse level's motions."""
    from pyamg.aggregation import fit_candidates, standard_aggregation

    groups = standard_aggregation(csr_matrix(matrix))[0]
    prolongation, coarse_motions = fit_candidates(groups, motions)
    prolongation = csr_array(prolongation.tocsr())
    prolongation.eliminate_zeros()
    return prolongation, coarse_motions


def _strong_couplings(matrix: csr_array, share: float) -> Compressed:
    """The diagonal, and the entries that reach this share of the most negative in their row."""
    from pyamg import amg_core

    whole = Compressed.of(matrix)
    strong = Compressed(*map(np.empty_like, whole))
    amg_core.classical_strength_of_connection_min(matrix.shape[0], share, *whole, *strong)
    return strong
