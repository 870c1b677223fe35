"""Equilibration: units for the rows and columns of a matrix in which its entries are alike."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..base.arrays import blocks
from ..base.errors import SingularMatrix
from .matrices import is_symmetric, probe

Scales = tuple[np.ndarray, np.ndarray]  # for the rows, and for the columns


@np.errstate(all="ignore")
def equilibrate(sizes: csr_array) -> Scales:
    """Powers of two for rows and columns that bring the sums of `sizes` near to one.

    Sinkhorn's iteration is slow to balance whole blocks, so it starts from the diagonal, which
    gives each unknown's units, and takes those of a constraint from the unknowns that it binds.
    """
    diagonal = sizes.diagonal()
    columns = np.where(diagonal > 0, 1 / np.sqrt(diagonal), 0.0)
    transposed = sizes.T
    if not diagonal.all():
        bound = transposed @ columns
        columns = np.where(diagonal > 0, columns, np.where(bound > 0, 1 / bound, 1.0))
    rows = columns
    for _ in range(60):  # an equation may have other units than its unknown
        imbalance = (rows * (sizes @ columns) / (columns * (transposed @ rows))) ** 0.25
        if not (imbalance.max() > 1.2 or imbalance.min() < 1 / 1.2):
            break
        rows, columns = rows / imbalance, columns * imbalance
    for _ in range(2):
        rows = 1 / (sizes @ columns)
        columns = 1 / (transposed @ rows)
    if not np.isfinite(rows.sum() + columns.sum()):  # an empty row or column
        raise SingularMatrix
    return np.ldexp(1.0, np.frexp(rows)[1]), np.ldexp(0.5, np.frexp(columns)[1])


def scaled(matrix: csr_array, rows: np.ndarray, columns: np.ndarray) -> csr_array:
    """It shares the matrix's pattern: copy it for anything that sorts in place."""
    data = np.empty(matrix.nnz, np.result_type(matrix.data, rows, columns))
    for block in blocks(matrix.shape[0], 2048):
        starts = matrix.indptr[block.start : block.stop + 1]
        own = slice(starts[0], starts[-1])
        factors = np.repeat(rows[block], np.diff(starts)) * columns.take(matrix.indices[own])
        np.multiply(matrix.data[own], factors, out=data[own])
    return csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


@np.errstate(all="ignore")
def symmetrising_rows(matrix: csr_array, spans: Sequence[slice]) -> np.ndarray | None:
    """Factors for the blocks of rows that make the matrix symmetric, if there are any.

    An equation may be typed with either sign or in any units, as `div(u) = 0` is in a flow.
    """
    noise, factors = probe(matrix.shape[0]), np.ones(matrix.shape[0])
    if len(spans) > 1:
        parts = np.zeros((len(spans), len(noise)))
        for part, span in zip(parts, spans, strict=True):
            part[span] = noise[span]
        images = [matrix @ part for part in parts]
        forms = np.array(
            [[np.einsum("i,i", noise[s], image[s]) for image in images] for s in spans]
        )
        known: dict[int, Any] = {}
        for _ in spans:
            links = ((i, j) for i in known for j in range(len(spans)) if j not in known)
            i, j = next((link for link in links if forms[link] and forms[link[::-1]]), (-1, -1))
            if i < 0:
                known[min(set(range(len(spans))) - set(known))] = 1.0
            else:
                known[j] = known[i] * (forms[i, j] / forms[j, i]).real
        for k, span in enumerate(spans):
            factors[span] = known[k]
        if not (np.isfinite(factors).all() and factors.all()):
            return None
        if (factors != 1).any():
            matrix = scaled(matrix, factors, np.ones(len(factors)))
        # Each pair of blocks is judged by its own size: a coupling may be small by its units alone.
        for k, part in enumerate(parts):
            own, mirrored = factors * images[k], matrix.T @ part
            sizes, gaps = np.maximum(abs(own), abs(mirrored)), abs(own - mirrored)
            if any(gaps[s].max(initial=0) > 1e-12 * sizes[s].max(initial=0) for s in spans):
                return None
    return factors if is_symmetric(matrix) else None


def symmetric_scales(rows: np.ndarray, columns: np.ndarray, factors: np.ndarray) -> Scales:
    """Like the given ones, but such that they apply the `factors` and keep the symmetry."""
    both = np.ldexp(1.0, np.frexp(np.sqrt(rows / abs(factors)) * np.sqrt(columns))[1] - 1)
    return both * factors, both


def block_maxima(values: np.ndarray, spans: Sequence[slice]) -> np.ndarray:
    """For each entry the largest of its block, or of all if there are no blocks."""
    found = np.full(len(values), values.max())
    for span in spans:
        found[span] = values[span].max(initial=0)
    return found
