"""Quadrature rules on the reference cell and on its facets, and the choice of their degree."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, lru_cache
from itertools import product
from math import prod

import numpy as np
import sympy

from .cell import ReferenceCell, cube
from .cell_map import Point
from .families import Lagrange
from .finite_element import RING, polynomial_integral
from .gauss import QuadratureRule, gauss_rule

_HIGHEST_DEGREE = {0: 0, 1: 60, 2: 30, 3: 18}
# On a coarse mesh, data that are no polynomials get these many degrees beyond the full order.
_EXTRA_DEGREES = {0: 0, 1: 12, 2: 4, 3: 2}
_FINE_MESH = 4096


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
    if isinstance(degree, str) and cell.dim:
        points, weights = zip(*named_rule(cell, degree).points, strict=True)
        return QuadratureRule(np.array(points, float), np.array(weights, float))
    return gauss_rule(cell, 0 if isinstance(degree, str) else degree)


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
        line = _exact_gauss_rule(quadrature // 2 + 1)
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


def _exact_gauss_rule(count: int) -> ExactRule:
    """On an interval, with up to three points, which are then square roots."""
    s = sympy.Dummy("s")
    legendre = sympy.legendre_poly(count, s, polys=True)
    slope = legendre.diff().as_expr()
    points = (
        (((1 + root) / 2,), 1 / ((1 - root**2) * slope.subs(s, root) ** 2))
        for root in sorted(sympy.roots(legendre))
    )
    return ExactRule(tuple(points), 2 * count - 1)
