"""Gauss rules on the reference cells, in floating point and without SymPy."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from math import factorial

import numpy as np

from .cell import ReferenceCell


@dataclass(frozen=True, eq=False)
class QuadratureRule:
    """Reference points (n_points, dim), and weights that add up to the measure of their cell."""

    points: np.ndarray
    weights: np.ndarray


@lru_cache(maxsize=256)
def gauss_rule(cell: ReferenceCell, degree: int) -> QuadratureRule:
    """Exact for polynomials of this degree, on a cube in each coordinate."""
    dim, count = cell.dim, cell.n_vertices
    if dim == 0:
        return QuadratureRule(np.zeros((1, 0)), np.ones(1))
    if degree == 2 and dim > 1 and cell.is_simplex:
        near = (count + 1 - np.sqrt(count + 1)) / (count * (count + 1))
        barycentric = near + (1 - count * near) * np.eye(count)
        return QuadratureRule(barycentric[:, 1:], np.full(count, 1 / factorial(count)))
    # Gauss-Jacobi along the first axis, times the rule of the cross-section.
    first, first_weights = _gauss_jacobi(degree // 2 + 1, (dim - 1) * cell.is_simplex)
    section, widths = gauss_rule(cell.facet_cell, degree), 1 - first * cell.is_simplex
    rest = np.multiply.outer(widths, section.points).reshape(
        len(first) * len(section.weights), dim - 1
    )
    points = np.column_stack([np.repeat(first, len(section.weights)), rest])
    return QuadratureRule(points, np.outer(first_weights, section.weights).ravel())


def _gauss_jacobi(count: int, power: int) -> tuple[np.ndarray, np.ndarray]:
    """For the weight (1 - s)^power on (0, 1), as the eigenvalues of the recurrence's matrix.

    SciPy has these too, but importing scipy.special takes longer than a small solve.
    """
    k = np.arange(count)
    total = 2 * k + power
    diagonal = -(power**2) / np.maximum(total * (total + 2), 1)
    beside = 2 * k[1:] * (k[1:] + power) / (total[1:] * np.sqrt(total[1:] ** 2 - 1))
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    return (nodes + 1) / 2, vectors[0] ** 2 / (power + 1)
