"""Whether some connected piece of a problem can move freely, found without solving anything."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from .matrices import magnitudes


def _pieces(matrix: csr_array) -> tuple[int, np.ndarray]:
    """How many connected pieces a symmetric pattern has, and the one of each unknown."""
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    sizes = matrix
    if matrix.dtype.kind == "c" or not matrix.data.all():  # a stored zero would count as a link
        sizes = magnitudes(matrix).copy()
        sizes.eliminate_zeros()
    # One search is quicker than labelling, and neither it nor strong components need a transpose.
    if len(breadth_first_order(sizes, 0, return_predecessors=False)) == sizes.shape[0]:
        return 1, np.zeros(sizes.shape[0], int)
    return connected_components(sizes, connection="strong")


def condition_along(matrix: csr_array, diagonal: np.ndarray, motions: np.ndarray) -> float:
    """A lower bound on the condition number, from the motions of each connected piece alone."""
    count, pieces = _pieces(matrix)
    weights = 2 * np.abs(diagonal)[:, None]  # about the sum of each row's magnitudes

    def gram(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """leftᴴ right within each piece: (n_pieces, k, k)."""
        if count == 1:
            return np.einsum("ni,nj->ij", left.conj(), right, optimize=left.shape[1] > 1)[None]
        members = csr_array((np.ones(len(pieces)), (pieces, np.arange(len(pieces)))))
        return np.stack([members @ (column.conj()[:, None] * right) for column in left.T], axis=1)

    # Make each piece's motions orthonormal; those that it has too few unknowns for are left out.
    lengths, axes = np.linalg.eigh(gram(motions, weights * motions))
    present = lengths > 1e-13 * lengths[:, -1:]
    axes = axes * np.where(present, 1 / np.sqrt(np.abs(lengths)), 0)[:, None, :]

    def least(form: np.ndarray) -> np.ndarray:
        reduced = axes.mT @ form @ axes + ~present[:, None, :] * np.eye(motions.shape[1])
        return np.linalg.svd(reduced, compute_uv=False)[:, -1]

    # The energy is the sharper measure, but an indefinite matrix's can vanish by chance.
    images = matrix @ motions
    energy, force = least(gram(motions, images)), least(gram(images, images / weights))
    return float(1 / np.maximum(energy, force).min())
