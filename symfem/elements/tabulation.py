"""Basis functions as numbers, and the reference tensors that element matrices are made from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from itertools import combinations, product
from math import prod

import numpy as np

from .finite_element import FiniteElement
from .gauss import QuadratureRule
from .lattice import lagrange_table

_MOST_PRODUCTS = 1_000_000
_DENOMINATOR = 5040  # 7!, which serves up to the mass matrix of degree 2 on a tetrahedron


def tabulate(element: FiniteElement, order: int, points: np.ndarray) -> np.ndarray:
    """All reference derivatives of one order: shape (dim**order, n_points, n_basis).

    A vector element lists those of one component after another along the first axis.
    """
    if (own := element.tabulate(order, points)) is not None:
        return own
    if element.degree > 3 or not element.cell.is_simplex:  # monomials of a high degree cancel
        return lagrange_table(element.cell, element.degree, order, points)
    exponents, coefficients = _monomials(element, order)
    powers = points.astype(coefficients.dtype).T[:, :, None] ** np.arange(element.degree + 1)
    monomials = reduce(
        np.multiply, (axis[:, column] for axis, column in zip(powers, exponents.T, strict=True))
    )
    return monomials @ coefficients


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


@dataclass(frozen=True, eq=False)
class ReferenceTensor:
    """An element matrix is `G @ whole` for a coefficient that is constant in an affine cell.

    G holds the cell's geometry, one row for each pair of reference derivatives. What varies acts
    only through a few `moments` of its values, and `by_moment` has G's rows for each.
    """

    tests: np.ndarray  # (n_derivatives, n_points, n_basis)
    trials: np.ndarray
    weights: np.ndarray
    lumped: bool
    by_edges: bool  # only derivatives of the same number are paired

    @property
    def is_large(self) -> bool:
        """Whether `contracted` is cheaper than a table of all products."""
        size = self.tests.size * self.trials[:, 0].size
        return size > _MOST_PRODUCTS and not self.lumped

    def _by_rows(self, tensor: np.ndarray) -> np.ndarray:
        """From (..., k, l, i, j) to (..., G's rows, n_entries)."""
        if self.by_edges:
            tensor = -np.einsum("...eeij->...eij", tensor)[..., None, :, :, :]
        if self.lumped:
            tensor = tensor.sum(axis=-1, keepdims=True) * np.eye(tensor.shape[-1])
        return tensor.reshape(*tensor.shape[:-4], -1, prod(tensor.shape[-2:]))

    @cached_property
    def whole(self) -> np.ndarray:
        integrals = np.tensordot(self.tests * self.weights[:, None], self.trials, (1, 1))
        return _without_rounding(self._by_rows(integrals.transpose(0, 2, 1, 3)))

    @cached_property
    def by_moment(self) -> tuple[np.ndarray | None, np.ndarray]:
        """The moments, or None if they are the values themselves, and the table."""
        tensor = self._by_rows(np.einsum("kqi,lqj->qklij", self.tests, self.trials))
        products, moments = tensor.reshape(len(tensor), -1), None
        # They span fewer dimensions than there are points: only one, for gradients of degree 1.
        span, sizes, _ = np.linalg.svd(products, full_matrices=False)
        span = span[:, sizes >= 1e-14 * sizes[0]]
        if 2 * span.shape[1] > len(self.weights):
            table = self.weights[:, None] * products
        else:
            moments, table = span.T * self.weights, span.T @ products
        table = table.reshape(len(table), *tensor.shape[1:]).swapaxes(0, 1)
        return moments, table.reshape(-1, tensor.shape[2])

    def contracted(self, geometry: np.ndarray) -> np.ndarray:
        """BᵀDB, from G at every point (n_rows, n_points, n_cells) to (n_entries, n_cells)."""
        count, (k, n_points, _) = geometry.shape[-1], self.tests.shape
        weighted = (geometry * self.weights[:, None]).reshape(k, -1, n_points, count)
        right = self.trials.transpose(1, 2, 0) @ weighted.swapaxes(1, 2)
        left = self.tests.reshape(k * n_points, -1).T
        return (left @ right.reshape(k * n_points, -1)).reshape(-1, count)


@lru_cache(maxsize=128)
def reference_tensor(
    test: tuple[FiniteElement, int],
    trial: tuple[FiniteElement, int, QuadratureRule] | None,
    rule: QuadratureRule,
    lumped: bool,
    by_edges: bool,
) -> ReferenceTensor:
    """Each side is an element and an order of derivative; a vector has no trial side.
    That has a rule of its own, since it may lie in the next cell.

    `by_edges` is for grad u · grad v on a simplex, where G holds `CellGeometry.edge_weights`.
    """
    tests = table(*test, rule)
    trials = table(*trial) if trial else np.ones((1, len(rule.weights), 1))
    if by_edges:
        edges = np.array([b - a for a, b in combinations(test[0].cell.vertices, 2)])
        tests, trials = (np.tensordot(edges, side, 1) for side in (tests, trials))
    return ReferenceTensor(tests, trials, rule.weights, lumped, by_edges)


def _without_rounding(integrals: np.ndarray) -> np.ndarray:
    """At low degrees these are simple fractions. Restored, they let more entries cancel exactly."""
    fractions = np.round(integrals * _DENOMINATOR) / _DENOMINATOR
    noise = 1e-15 * abs(integrals).max()
    if (abs(fractions - integrals) <= 4 * noise).all():
        return fractions
    return np.where(abs(integrals) < noise, 0, integrals)
