"""Ciarlet's finite element: a cell, polynomials on it, and the functionals dual to its basis."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from itertools import product
from math import factorial, prod
from typing import Any, ClassVar, NamedTuple

import numpy as np
import sympy

from ..base.errors import ProblemError
from .cell import Axes, ReferenceCell

REFERENCE_COORDINATES = sympy.symbols("xi eta zeta", real=True, cls=sympy.Dummy)
RING = sympy.ring(REFERENCE_COORDINATES, sympy.QQ)[0]
Polynomial = Any  # an element of RING


class Functional(NamedTuple):
    """A degree of freedom: the value at a node, or the derivative along `axes` there."""

    node: tuple[Any, ...]  # the cell's `levels` there, times the element's degree
    axes: Axes = ()


@dataclass(frozen=True)
class FiniteElement(ABC):
    """The polynomials up to `degree` on a cell. A family need only list its `functionals`."""

    cell: ReferenceCell
    degree: int
    family: ClassVar[str]
    continuity: ClassVar[int] = 0  # the order of the derivatives that neighbours share
    is_continuous: ClassVar[bool] = True  # otherwise it has an `interpolation` by moments
    is_uniform: ClassVar[bool] = False  # whether all cells share its one function
    piola: ClassVar[str] = ""  # how a vector element is mapped: "covariant" or "contravariant"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.cell, self.degree)

    @abstractmethod
    def _functionals(self) -> list[Functional]:
        """In the order of the basis."""

    def _dual_basis(self) -> list[Polynomial]:
        """By inverting the functionals' values on the monomials."""
        powers = product(range(self.degree + 1), repeat=self.cell.dim)
        exponents = (each for each in powers if sum(each) <= self.degree)
        monomials = [prod(map(pow, RING.gens, each), start=RING.one) for each in exponents]
        rows = [(self.point(node), axes) for node, axes in self.functionals]
        values = sympy.Matrix(
            [[at_point(differentiated(p, axes), x) for p in monomials] for x, axes in rows]
        )
        return [
            sum(RING(share) * monomial for share, monomial in zip(column, monomials, strict=True))
            for column in values.inv().T.tolist()
        ]

    @cached_property
    def functionals(self) -> tuple[Functional, ...]:
        return tuple(self._functionals())

    @property
    def size(self) -> int:
        return len(self.functionals)

    @property
    def value_size(self) -> int:
        return self.cell.dim if self.piola else 1

    @property
    def nodes(self) -> list[tuple[int, ...]]:
        return [functional.node for functional in self.functionals]

    def point(self, node: tuple[int, ...]) -> tuple[sympy.Rational, ...]:
        """A node's reference coordinates."""
        return tuple(sympy.Rational(node[k], self.degree) for k in self.cell.axis_facets)

    @cached_property
    def orders(self) -> tuple[int, ...]:
        """Of the derivative that each functional takes."""
        return tuple(len(functional.axes) for functional in self.functionals)

    @property
    def is_nodal(self) -> bool:
        """Whether every degree of freedom is a value. The pullback is then the identity."""
        return not (self.continuity or self.piola)

    def tabulate(self, order: int, points: np.ndarray) -> np.ndarray | None:
        """Where the family has a way of its own: see `tabulation.tabulate`."""
        return None

    @property
    def interpolation(self) -> tuple[np.ndarray, np.ndarray]:
        """Reference points, and the matrix (size, value_size, n_points) on the values there."""
        raise NotImplementedError

    def entity_dofs(self, dim: int) -> list[list[int]]:
        """For each of `cell.entities(dim)`, the functions that cells which share it share too."""
        entities = list(map(self.cell.entity_at, self.nodes))
        return [
            [k for k, own in enumerate(entities) if set(own) == set(entity)]
            for entity in self.cell.entities(dim)
        ]

    def basis(self, axes: Axes = ()) -> tuple[Polynomial, ...]:
        """The basis on the reference cell, or a derivative of it, exactly."""
        return _basis(self, axes)

    def pullback(self, determinant: Any) -> list[Any]:
        """The factor on each basis function, on a cell with this det J: numbers or a formula.

        It makes a degree of freedom that is a derivative the physical one, on an interval.
        """
        return [determinant**order for order in self.orders]

    def lumping_error(self) -> ProblemError:
        by_degree = f"degree {self.degree} on these cells"
        kind = by_degree if self.is_nodal else f"{self.family} elements"
        return ProblemError(
            f'mass="lumped" takes row sums, and with {kind} they are not all positive. '
            'Use degree=1, or mass="consistent".'
        )

    def check_lumping(self) -> None:
        if not self.is_nodal or min(polynomial_integral(f, self.cell) for f in self.basis()) <= 0:
            raise self.lumping_error()


@lru_cache(maxsize=512)
def _basis(element: FiniteElement, axes: Axes) -> tuple[Polynomial, ...]:
    if not axes:
        return tuple(element._dual_basis())
    return tuple(differentiated(function, axes) for function in element.basis())


def differentiated(polynomial: Polynomial, axes: Axes) -> Polynomial:
    return reduce(lambda p, axis: p.diff(RING.gens[axis]), axes, polynomial)


def at_point(polynomial: Polynomial, point: tuple[sympy.Expr, ...]) -> sympy.Expr:
    return polynomial.as_expr().xreplace(dict(zip(REFERENCE_COORDINATES, point, strict=False)))


@lru_cache(maxsize=8192)
def polynomial_integral(polynomial: Polynomial, cell: ReferenceCell) -> sympy.Rational:
    terms = (number * _monomial_integral(powers, cell) for powers, number in polynomial.terms())
    return sympy.QQ.to_sympy(sum(terms, sympy.QQ.zero))


@lru_cache(maxsize=4096)
def _monomial_integral(powers: tuple[int, ...], cell: ReferenceCell) -> object:
    """Over a simplex, ∫ ξᵃ ηᵇ = a! b! / (a + b + dim)!."""
    powers = powers[: cell.dim]
    if not cell.is_simplex:
        return sympy.QQ(1, prod(power + 1 for power in powers))
    return sympy.QQ(prod(map(factorial, powers)), factorial(sum(powers) + len(powers)))
