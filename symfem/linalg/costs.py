"""Rough costs of the linear solvers, in nanoseconds on the two cores that they were fitted on.

Only their ratios count, and no clock is read, so the same problem always gets the same solver.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.limits import available_memory
from .structure import Structure
from .traits import Traits

_PER_OPERATION, _PER_FACTOR_ENTRY, _PER_SUBSTITUTED = 0.03, 60.0, 1.8
_PER_PRODUCT = 1.0  # for each entry of the matrix
_MEMORY_SHARE = 0.5


class Fill(NamedTuple):
    """Of a symmetric factorisation by nested dissection."""

    operations: float
    entries: float


class IterationCost(NamedTuple):
    """An iteration, in products with the matrix."""

    setup: float
    each: float
    expected: float  # iterations


def fill_of_box(size: int, layers: np.ndarray) -> Fill:
    """If the unknowns filled a box with so many layers of nodes along each axis."""
    lengths, parts = np.maximum(layers, 1.0), np.ones(len(layers))
    operations = entries = 0.0
    while (own := size / parts.prod()) > 8 and lengths.max() > 2:
        axis, faces = lengths.argmax(), 1.2 * own / lengths
        pivots, boundary = faces[axis], 2 * faces @ (1 - 1 / parts)
        operations += parts.prod() * (pivots**3 / 3 + pivots * boundary * (pivots + boundary))
        entries += parts.prod() * pivots * (pivots / 2 + boundary)
        lengths[axis] /= 2
        parts[axis] *= 2
    return Fill(0.8 * operations, 0.7 * entries + 15 * size)


def direct_cost(fill: Fill, traits: Traits, solves: int) -> float:
    """In products with the matrix; infinite if the factors would crowd the memory."""
    matrix, sides = traits.matrix, 1 if traits.is_nearly_symmetric else 2
    if 1.5 * sides * fill.entries * matrix.dtype.itemsize > _MEMORY_SHARE * available_memory():
        return np.inf
    operations = fill.operations * (2 if matrix.dtype.kind == "c" else 1)
    factorising = sides * (_PER_OPERATION * operations + _PER_FACTOR_ENTRY * fill.entries)
    return (factorising + solves * _PER_SUBSTITUTED * fill.entries) / (_PER_PRODUCT * matrix.nnz)


def multigrid_iterations(traits: Traits, structure: Structure) -> float:
    """Flow and waves slow it down, and a vector's components are harder to smooth."""
    if traits.phase is None:
        return np.inf
    usual = (12 if structure.dim == 2 else 22) * (2 if structure.components > 1 else 1)
    return usual * (1 + 100 * traits.skewness) * (1 + max(traits.waves(structure.dim) / 30, 0) ** 2)
