"""Basis functions as numbers, and the reference tensors that element matrices are made from."""

from __future__ import annotations

from functools import lru_cache, reduce
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from .finite_element import FiniteElement
from .quadrature import QuadratureRule

_DENOMINATOR = 5040  # 7!, which serves up to the mass matrix of degree 2 on a tetrahedron


def tabulate(element: FiniteElement, order: int, points: np.ndarray) -> np.ndarray:
    """All reference derivatives of one order: shape (dim**order, n_points, n_basis)."""
    if element.degree > 3:
        return _by_factors(element, order, points)
    exponents, coefficients = _monomials(element, order)
    powers = points.astype(coefficients.dtype).T[:, :, None] ** np.arange(element.degree + 1)
    monomials = reduce(
        np.multiply, (axis[:, column] for axis, column in zip(powers, exponents.T, strict=True))
    )
    return monomials @ coefficients


def _by_factors(element: FiniteElement, order: int, points: np.ndarray) -> np.ndarray:
    """Lagrange functions as Silvester's products, since monomials of a high degree cancel.

    Each has one factor for each barycentric coordinate s: the binomial coefficient of `degree * s`
    over the node's index.
    """
    degree, nodes = element.degree, np.array(element.nodes)
    scaled = degree * np.vstack([1 - points.sum(axis=1), points.T])
    factors = np.zeros((order + 1, *scaled.shape, degree + 1))  # by derivative first, index last
    factors[0, ..., 0] = 1
    for k, m in product(range(degree), range(order + 1)):
        lower = m * degree * factors[m - 1, ..., k]
        factors[m, ..., k + 1] = ((scaled - k) * factors[m, ..., k] + lower) / (k + 1)
    found = np.zeros((element.cell.dim**order, len(points), len(nodes)))
    for row, axes in enumerate(product(range(element.cell.dim), repeat=order)):
        # Along an axis its own barycentric coordinate rises, and the first one falls.
        for taken in product(*((axis + 1, 0) for axis in axes)):
            parts = (factors[taken.count(i), i][:, index] for i, index in enumerate(nodes.T))
            found[row] += (-1) ** taken.count(0) * reduce(np.multiply, parts)
    return found


@lru_cache(maxsize=256)
def _monomials(element: FiniteElement, order: int) -> tuple[np.ndarray, np.ndarray]:
    dim, derivatives = element.cell.dim, element.cell.derivatives(order)
    every = product(range(element.degree + 1), repeat=dim)
    row_of = {
        powers: row for row, powers in enumerate(p for p in every if sum(p) <= element.degree)
    }
    coefficients = np.zeros((len(derivatives), len(row_of), element.size))
    for k, axes in enumerate(derivatives):
        for column, derivative in enumerate(element.basis(axes)):
            for powers, value in derivative.terms():
                coefficients[k, row_of[powers[:dim]], column] = int(value.numerator) / int(
                    value.denominator
                )
    return np.array(list(row_of)), coefficients


@lru_cache(maxsize=256)
def table(element: FiniteElement, order: int, rule: QuadratureRule) -> np.ndarray:
    return tabulate(element, order, rule.points)


class ReferenceTensor(NamedTuple):
    """An element matrix is `G @ whole` for a coefficient that is constant in the cell.

    G holds the cell's geometry, one row for each pair of reference derivatives. A coefficient that
    varies acts only through a few `moments` of its values, and `by_moment` has G's rows for each.
    """

    whole: np.ndarray
    moments: np.ndarray | None  # None if they are the values themselves
    by_moment: np.ndarray


@lru_cache(maxsize=128)
def reference_tensor(
    test: tuple[FiniteElement, int],
    trial: tuple[FiniteElement, int] | None,
    rule: QuadratureRule,
    lumped: bool,
    by_edges: bool,
) -> ReferenceTensor:
    """Each side is an element and an order of derivative; a vector has no trial side.

    `by_edges` is for grad u · grad v, where G holds `CellGeometry.edge_weights`.
    """
    tests = table(*test, rule)
    trials = table(*trial, rule) if trial else np.ones((1, len(rule.weights), 1))
    if by_edges:
        edges = np.array([b - a for a, b in combinations(test[0].cell.vertices, 2)])
        along = (np.tensordot(edges, side, 1) for side in (tests, trials))
        tensor = -np.einsum("eqi,eqj->qeij", *along)[:, None]
    else:
        tensor = np.einsum("kqi,lqj->qklij", tests, trials)
    if lumped:
        tensor = tensor.sum(axis=-1, keepdims=True) * np.eye(tensor.shape[-1])
    rows = tensor.shape[1] * tensor.shape[2]
    products = tensor.reshape(len(rule.weights), -1)
    # The products span fewer dimensions than there are points: only one, for gradients of degree 1.
    span, sizes, _ = np.linalg.svd(products, full_matrices=False)
    span = span[:, sizes > 1e-14 * sizes[0]]
    whole = _without_rounding(rule.weights @ products).reshape(rows, -1)
    if 2 * span.shape[1] > len(rule.weights):
        moments, by_moment = None, rule.weights[:, None] * products
    else:
        moments, by_moment = span.T * rule.weights, span.T @ products
    by_moment = by_moment.reshape(len(by_moment), rows, -1).swapaxes(0, 1)
    return ReferenceTensor(whole, moments, by_moment.reshape(-1, whole.shape[1]))


def _without_rounding(integrals: np.ndarray) -> np.ndarray:
    """At low degrees these are simple fractions. Restored, they let more entries cancel exactly."""
    fractions = np.round(integrals * _DENOMINATOR) / _DENOMINATOR
    noise = 1e-15 * abs(integrals).max()
    if (abs(fractions - integrals) <= 4 * noise).all():
        return fractions
    return np.where(abs(integrals) < noise, 0, integrals)
