"""Elements that interpolate by moments: discontinuous, Nédélec's and Raviart and Thomas's."""

from __future__ import annotations

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from itertools import combinations
from math import comb
from operator import mul
from typing import NamedTuple

import numpy as np
import sympy

from ..base.errors import ProblemError
from .cell import Axes, ReferenceCell, simplex
from .families import Lagrange
from .finite_element import RING, FiniteElement, Functional, Polynomial
from .gauss import gauss_rule
from .lattice import lagrange_table, lattice_points


def _values(cell: ReferenceCell, degree: int, order: int, points: np.ndarray) -> np.ndarray:
    """Of the Lagrange functions, or at degree 0 of the constant."""
    if degree:
        return lagrange_table(cell, degree, order, points)
    return np.full((cell.dim**order, len(points), 1), float(not order))


def _projection(cell: ReferenceCell, degree: int, exact: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss points, and the matrix from values there to the nodal values of their L2 projection."""
    rule = gauss_rule(cell, exact)
    basis = _values(cell, degree, 0, rule.points)[0].T
    return rule.points, np.linalg.solve((basis * rule.weights) @ basis.T, basis * rule.weights)


class Discontinuous(Lagrange):
    """Lagrange's polynomials, which each cell has to itself."""

    family = "discontinuous"
    is_continuous = False

    def _functionals(self) -> list[Functional]:
        middle = tuple(self.cell.levels(self.cell.centre[None])[0].tolist())
        return super()._functionals() if self.degree else [Functional(middle)]

    def _dual_basis(self) -> list[Polynomial]:
        return super()._dual_basis() if self.degree else [RING.one]

    def entity_dofs(self, dim: int) -> list[list[int]]:
        return [list(range(self.size)) * (dim == self.cell.dim) for _ in self.cell.entities(dim)]

    def tabulate(self, order: int, points: np.ndarray) -> np.ndarray:
        return _values(self.cell, self.degree, order, points)

    @cached_property
    def interpolation(self) -> tuple[np.ndarray, np.ndarray]:
        points, matrix = _projection(self.cell, self.degree, 2 * self.degree + 2)
        return points, matrix[:, None]


class _Moments(NamedTuple):
    """Those of a vector's component along `direction`, on one entity, up to `degree`."""

    entity: tuple[int, ...]
    direction: np.ndarray
    degree: int


class VectorElement(FiniteElement):
    """On a simplex. It spans the polynomials of a degree less, times `_generators`.

    Directions follow the order of an entity's vertices, on which neighbours agree.
    """

    is_continuous = False

    @abstractmethod
    def _generators(self, x: np.ndarray) -> list[np.ndarray]:
        """Linear fields at the points x, beside the constant ones."""

    @abstractmethod
    def _moments(self, entity: tuple[int, ...], tangents: np.ndarray) -> Iterator[_Moments]: ...

    @cached_property
    def _every_moment(self) -> list[_Moments]:
        entities = (e for dim in range(1, self.cell.dim + 1) for e in self.cell.entities(dim))
        vertices = self.cell.vertices
        found = (
            m for e in entities for m in self._moments(e, vertices[list(e[1:])] - vertices[e[0]])
        )
        return [moments for moments in found if moments.degree >= 0]

    def _functionals(self) -> list[Functional]:
        """A node only labels a function: each has its own, near the middle of its entity."""
        found, counts = [], Counter[tuple[int, ...]]()
        for entity, _, degree in self._every_moment:
            for _ in range(comb(degree + len(entity) - 1, degree)):
                counts[entity] += 1
                weights = np.zeros(self.cell.n_vertices)
                weights[list(entity)] = 1 + 0.02 * counts[entity] * np.arange(len(entity))
                found.append(Functional(tuple((self.degree * weights / weights.sum()).tolist())))
        return found

    @cached_property
    def interpolation(self) -> tuple[np.ndarray, np.ndarray]:
        rows = []
        points: dict[tuple[int, ...], np.ndarray] = {}
        first: dict[tuple[int, ...], int] = {}
        for entity, direction, degree in self._every_moment:
            own = simplex(len(entity) - 1)
            reference, matrix = _projection(own, degree, self.degree + degree + 4)
            first.setdefault(entity, sum(map(len, points.values())))
            points[entity] = own.barycentric(reference) @ self.cell.vertices[list(entity)]
            rows += [(first[entity], np.outer(direction, row)) for row in matrix]
        every = np.vstack(list(points.values()))
        matrix = np.zeros((self.size, self.cell.dim, len(every)))
        for row, (start, weights) in zip(matrix, rows, strict=True):
            row[:, start : start + weights.shape[1]] = weights
        return every, matrix

    @cached_property
    def nodal_values(self) -> np.ndarray:
        """The basis at Lagrange's nodes of the same degree: (dim, n_nodes, size)."""
        cell, (points, functionals) = self.cell, self.interpolation
        nodes = lattice_points(cell, self.degree)
        fields = [
            *(np.tile(e, (len(nodes), 1)) for e in np.eye(cell.dim)),
            *self._generators(nodes),
        ]
        scalars = _values(cell, self.degree - 1, 0, nodes)[0]
        span = np.concatenate([f.T[:, :, None] * scalars for f in fields], axis=2)
        at_points = lagrange_table(cell, self.degree, 0, points)[0] @ span
        values = span @ np.linalg.pinv(np.tensordot(functionals, at_points, 2), 1e-9)
        return np.where(abs(values) < 1e-13 * abs(values).max(), 0, values)

    def tabulate(self, order: int, points: np.ndarray) -> np.ndarray:
        scalars = lagrange_table(self.cell, self.degree, order, points)
        return (scalars[None] @ self.nodal_values[:, None]).reshape(-1, len(points), self.size)

    def basis(self, axes: Axes = ()) -> tuple[Polynomial, ...]:
        """The first of `axes` picks a component. The nodal values are simple fractions."""
        values = self.nodal_values[axes[0]].T
        exact = [[Fraction(v).limit_denominator(10**5) for v in row] for row in values]
        if self.degree > 3 or not np.allclose(np.array(exact, float), values, 0, 1e-11):
            raise ProblemError(f"Exact {self.family} functions are known up to degree 3.")
        scalars = Lagrange(self.cell, self.degree).basis(axes[1:])
        shares = ([sympy.QQ(*share.as_integer_ratio()) for share in row] for row in exact)
        return tuple(sum(map(mul, scalars, row), RING.zero) for row in shares)


class Nedelec(VectorElement):
    """Of the first kind. Neighbours share the tangential components."""

    family = "Nédélec"
    piola = "covariant"

    def _generators(self, x: np.ndarray) -> list[np.ndarray]:
        axes = np.eye(self.cell.dim)
        pairs = combinations(range(self.cell.dim), 2)
        return [np.outer(x[:, a], axes[b]) - np.outer(x[:, b], axes[a]) for a, b in pairs]

    def _moments(self, entity: tuple[int, ...], tangents: np.ndarray) -> Iterator[_Moments]:
        return (_Moments(entity, tangent, self.degree - len(tangents)) for tangent in tangents)


class RaviartThomas(VectorElement):
    """Neighbours share the normal component."""

    family = "Raviart-Thomas"
    piola = "contravariant"

    def _generators(self, x: np.ndarray) -> list[np.ndarray]:
        return [x]

    def _moments(self, entity: tuple[int, ...], tangents: np.ndarray) -> Iterator[_Moments]:
        if len(tangents) == self.cell.dim:
            yield from (_Moments(entity, tangent, self.degree - 2) for tangent in tangents)
        elif len(tangents) == self.cell.dim - 1:
            normal = np.cross(*tangents) if len(tangents) == 2 else tangents[0, ::-1] * (1, -1)
            yield _Moments(entity, normal, self.degree - 1)


class Uniform(Discontinuous):
    """The constant 1 over the whole mesh, for an unknown number."""

    family = "number"
    is_uniform = True
