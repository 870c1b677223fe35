"""Quadrature rules on the reference cell and on its facets, and the choice of their degree."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from math import factorial

import numpy as np

from .finite_element import nodal_rule

_HIGHEST_DEGREE = {0: 0, 1: 60, 2: 30, 3: 18}
# On a coarse mesh, data that are no polynomials get these many degrees beyond the full order.
_EXTRA_DEGREES = {0: 0, 1: 12, 2: 4, 3: 2}
_FINE_MESH = 4096


@dataclass(frozen=True, eq=False)
class QuadratureRule:
    """Reference points (n_points, dim), and weights that add up to the measure of their cell."""

    points: np.ndarray
    weights: np.ndarray


def default_degree(needed: list[int | None], element_degree: int, dim: int, n_cells: int) -> int:
    """Exact for the integrands that are polynomials, and of the full order for the others."""
    smooth = 2 * element_degree + (_EXTRA_DEGREES[dim] if n_cells < _FINE_MESH else 0)
    degree = max(smooth if degree is None else degree for degree in needed)
    return min(degree, max(_HIGHEST_DEGREE[dim], smooth))


@lru_cache(maxsize=256)
def cell_rule(dim: int, degree: int | str) -> QuadratureRule:
    """`degree` is that of the polynomials to integrate exactly, or the name of a rule."""
    if dim == 0:
        return QuadratureRule(np.zeros((1, 0)), np.ones(1))
    if isinstance(degree, str):
        points, weights = zip(*nodal_rule(dim, degree), strict=True)
        return QuadratureRule(np.array(points, float), np.array(weights, float))
    if degree == 2 and dim > 1:
        near = (dim + 2 - np.sqrt(dim + 2)) / ((dim + 1) * (dim + 2))
        barycentric = near + (1 - (dim + 1) * near) * np.eye(dim + 1)
        return QuadratureRule(barycentric[:, 1:], np.full(dim + 1, 1 / factorial(dim + 1)))
    # Gauss-Jacobi along the first axis, times the rule of the shrinking cross-section.
    first, first_weights = _gauss_jacobi(degree // 2 + 1, dim - 1)
    section = cell_rule(dim - 1, degree)
    rest = np.multiply.outer(1 - first, section.points).reshape(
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


def reference_vertices(dim: int) -> np.ndarray:
    return np.eye(dim + 1)[:, 1:]


@lru_cache(maxsize=256)
def facet_rule(dim: int, degree: int | str, opposite: int) -> QuadratureRule:
    """The rule of one dimension less, on the facet opposite a vertex."""
    rule = cell_rule(dim - 1, degree)
    barycentric = np.column_stack([1 - rule.points.sum(axis=1), rule.points])
    return QuadratureRule(
        barycentric @ np.delete(reference_vertices(dim), opposite, axis=0), rule.weights
    )
