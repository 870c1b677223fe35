"""Quadrature rules on the reference cell and on its facets, and the choice of their degree."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, lru_cache
from itertools import product
from math import factorial, prod

import numpy as np
import sympy

from .cell import ReferenceCell, cube
from .cell_map import Point
from .families import Lagrange
from .finite_element import RING, polynomial_integral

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


def mapped_degree(degree: int, cell: ReferenceCell, of_map: int) -> int:
    """For cells that are not affine: more than on those that are, and exact for their volume."""
    return max(degree + of_map, cell.dim * of_map - (cell.dim if cell.is_simplex else 1))


@lru_cache(maxsize=256)
def cell_rule(cell: ReferenceCell, degree: int | str) -> QuadratureRule:
    """`degree` is that of the polynomials to integrate exactly, on a cube in each
    coordinate, or the name of a rule.
    """
    dim, count = cell.dim, cell.n_vertices
    if dim == 0:
        return QuadratureRule(np.zeros((1, 0)), np.ones(1))
    if isinstance(degree, str):
        points, weights = zip(*named_rule(cell, degree).points, strict=True)
        return QuadratureRule(np.array(points, float), np.array(weights, float))
    if degree == 2 and dim > 1 and cell.is_simplex:
        near = (count + 1 - np.sqrt(count + 1)) / (count * (count + 1))
        barycentric = near + (1 - count * near) * np.eye(count)
        return QuadratureRule(barycentric[:, 1:], np.full(count, 1 / factorial(count)))
    # Gauss-Jacobi along the first axis, times the rule of the cross-section.
    first, first_weights = _gauss_jacobi(degree // 2 + 1, (dim - 1) * cell.is_simplex)
    section, widths = cell_rule(cell.facet_cell, degree), 1 - first * cell.is_simplex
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


@lru_cache(maxsize=256)
def facet_rule(cell: ReferenceCell, degree: int | str, facet: int) -> QuadratureRule:
    """The rule of the facet's own reference cell, placed on that facet."""
    rule = cell_rule(cell.facet_cell, degree)
    return QuadratureRule(cell.on_facet(facet, rule.points), rule.weights)


@dataclass(frozen=True)
class ExactRule:
    """Reference points with their weights, exact for polynomials up to `degree`."""

    points: tuple[tuple[Point, sympy.Expr], ...]
    degree: int = -1


@cache
def exact_rule(quadrature: int | str | None, cell: ReferenceCell) -> ExactRule | None:
    """The same as `cell_rule`, exactly where its points are fractions or square roots."""
    if quadrature is None or isinstance(quadrature, str):
        return named_rule(cell, quadrature) if quadrature else None
    if quadrature < 2:
        return replace(named_rule(cell, "midpoint"), degree=1)
    if cell == cube(cell.dim) and quadrature < 6:
        line = _gauss_rule(quadrature // 2 + 1)
        nodes = product(line.points, repeat=cell.dim)
        exact = ((tuple(x for (x,), _ in node), prod(w for _, w in node)) for node in nodes)
        return ExactRule(tuple(exact), line.degree)
    rule = cell_rule(cell, quadrature)
    pairs = zip(rule.points.tolist(), rule.weights.tolist(), strict=True)
    points = ((tuple(map(sympy.Float, point)), sympy.Float(weight)) for point, weight in pairs)
    return ExactRule(tuple(points), quadrature)


def named_rule(cell: ReferenceCell, name: str) -> ExactRule:
    """The "midpoint" rule, or the Newton-Cotes rules "trapezoid" and "simpson"."""
    if name == "midpoint":
        centre = (sympy.Rational(1, cell.n_vertices if cell.is_simplex else 2),) * cell.dim
        return ExactRule(((centre, polynomial_integral(RING.one, cell)),))
    element = Lagrange(cell, {"trapezoid": 1, "simpson": 2}[name])
    weights = (polynomial_integral(function, cell) for function in element.basis())
    pairs = zip(map(element.point, element.nodes), weights, strict=True)
    return ExactRule(tuple((point, weight) for point, weight in pairs if weight != 0))


def _gauss_rule(count: int) -> ExactRule:
    """On an interval, with up to three points, which are then square roots."""
    s = sympy.Dummy("s")
    legendre = sympy.legendre_poly(count, s, polys=True)
    slope = legendre.diff().as_expr()
    points = (
        (((1 + root) / 2,), 1 / ((1 - root**2) * slope.subs(s, root) ** 2))
        for root in sorted(sympy.roots(legendre))
    )
    return ExactRule(tuple(points), 2 * count - 1)
