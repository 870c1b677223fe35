"""Operators that stay as typed until they are lowered to components.

A *typed* formula is a SymPy expression over these classes. Vectors and matrices do not commute,
which keeps their order in a product. In one dimension every quantity is a scalar.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import isqrt
from typing import Any

import sympy
from sympy.core.symbol import Str


def rank(expression: sympy.Basic) -> int:
    """0 for a scalar, 1 for a vector and 2 for a matrix."""
    if isinstance(expression, Operator):
        return expression.rank
    if isinstance(expression, sympy.Mul):
        # A product of matrices is a matrix, and a vector among them makes it a vector.
        return min((rank(f) for f in expression.args if not f.is_commutative), default=0)
    if isinstance(expression, sympy.Add | sympy.Pow):
        return rank(expression.args[0])
    return 0


class Operator(sympy.Expr):
    is_number = False

    def __new__(cls, *args: Any) -> Operator:
        operands = (sympy.Integer(a) if isinstance(a, int) else a for a in args)
        return sympy.Expr.__new__(cls, *operands)

    @property
    def operand(self) -> sympy.Expr:
        return self.args[0]

    @property
    def arg(self) -> sympy.Expr:
        """SymPy's printers go by a class's name, and ask this of a Transpose or an Inverse."""
        return self.operand

    @property
    def rank(self) -> int:
        return rank(self.operand)

    def _eval_is_commutative(self) -> bool:
        return self.rank == 0


class Named(Operator):
    """`Named(value, Str(name), *arguments)`: a formula that prints as `k` or `a(x/eps)`."""

    @property
    def name(self) -> str:
        return str(self.args[1].name)

    @property
    def arguments(self) -> tuple[sympy.Expr, ...]:
        return tuple(self.args[2:])


def named(name: str, value: sympy.Expr, *arguments: sympy.Expr) -> Named:
    return Named(value, Str(name), *arguments)


class NamedFlux(Named):
    """An energy's derivative by a gradient. A derivative of it is always integrated by parts."""


class Array(Operator):
    """`Array(*entries)`: a vector, or a matrix of its rows."""

    @property
    def rank(self) -> int:
        return rank(self.operand) + 1


class Cases(Operator):
    """`Cases(value, condition, value, condition, ...)`: the first value whose condition holds."""

    @property
    def pairs(self) -> list[tuple[sympy.Expr, sympy.Basic]]:
        return list(zip(self.args[::2], self.args[1::2], strict=True))


class Partial(Operator):
    """`Partial(formula, variable)`: the derivative along a coordinate or in time."""

    @property
    def variable(self) -> sympy.Symbol:
        return self.args[1]


class Grad(Operator):
    """`Grad(formula, dim)`, whose last index runs over the coordinates."""

    @property
    def rank(self) -> int:
        return rank(self.operand) + (1 if self.args[1] > 1 else 0)


class Div(Operator):
    """`Div(formula)`, taken over the last index."""

    @property
    def rank(self) -> int:
        return max(rank(self.operand) - 1, 0)


class Laplacian(Operator):
    """`Laplacian(formula)`."""


class NormalDerivative(Operator):
    """`NormalDerivative(formula)`: along the outward normal."""


class Dot(Operator):
    """`Dot(a, b)` sums over the last index of a and the first of b."""

    @property
    def rank(self) -> int:
        return max(rank(self.args[0]) + rank(self.args[1]) - 2, 0)


class Inner(Operator):
    """`Inner(a, b)` sums over all indices."""

    rank = 0


class Trace(Operator):
    """`Trace(matrix)`."""

    rank = 0


class Transpose(Operator):
    """`Transpose(matrix)`."""


class Sym(Operator):
    """`Sym(matrix)`: its symmetric part."""


class Dev(Operator):
    """`Dev(matrix)`: its part without a trace."""


class Inverse(Operator):
    """`Inverse(matrix)`."""


class Det(Operator):
    """`Det(matrix)`."""

    rank = 0


class Norm(Operator):
    """`Norm(tensor)`: the root of the sum of its entries' squared moduli."""

    rank = 0


class Outer(Operator):
    """`Outer(a, b)`: the matrix of the products of two vectors' entries."""

    rank = 2


class Cross(Operator):
    """`Cross(a, b, dim)`. In the plane, a scalar stands for a vector that points out of it."""

    @property
    def rank(self) -> int:
        return int(self.args[2] == 3 or rank(self.args[0]) != rank(self.args[1]))


class Curl(Operator):
    """`Curl(formula, dim)`, with scalars in the plane as for `Cross`."""

    @property
    def rank(self) -> int:
        return int(self.args[1] == 3 or not rank(self.operand))


class Total(Operator):
    """A scalar that depends on its operand elsewhere. It is linear in that operand."""


class Antiderivative(Total):
    """`Antiderivative(formula, a)`: on an interval, the integral from a to x."""


class Integrate(Total):
    """`Integrate(formula, Str(kind), Str(place))`, "over" a region or "on" a boundary.

    With a fourth argument, it is that multiple of the reaction to values that are tied to a number.
    """

    @property
    def kind(self) -> str:
        return str(self.args[1].name)

    @property
    def place(self) -> str:
        return str(self.args[2].name)


class At(Total):
    """`At(formula, *coordinates)`: its value at one point."""

    @property
    def point(self) -> tuple[sympy.Expr, ...]:
        return tuple(self.args[1:])


class Component(Operator):
    """`Component(formula, *indices)`."""

    @property
    def indices(self) -> tuple[int, ...]:
        return tuple(int(index) for index in self.args[1:])

    @property
    def rank(self) -> int:
        return rank(self.operand) - len(self.indices)


class Delta(Operator):
    """`Delta(x - a, y - b)`: a point source, with one argument for each coordinate."""


def dot(first: sympy.Expr, second: sympy.Expr) -> sympy.Expr:
    """`Dot`, or the plain product where one side is a scalar."""
    return Dot(first, second) if rank(first) and rank(second) else first * second


def inner(first: sympy.Expr, second: sympy.Expr) -> sympy.Expr:
    """Over all indices, with scalar factors of the first left outside."""
    if not rank(first):
        return first * second
    scalars, tensors = first.args_cnc()
    return sympy.Mul(*scalars) * (Dot if rank(first) == 1 else Inner)(sympy.Mul(*tensors), second)


def identity(dim: int) -> sympy.Expr:
    rows = (Array(*(int(i == j) for j in range(dim))) for i in range(dim))
    return named("Id", Array(*rows)) if dim > 1 else sympy.S.One


def vector(name: str, entries: tuple[sympy.Expr, ...]) -> sympy.Expr:
    return named(name, Array(*entries) if len(entries) > 1 else entries[0])


def zeros(order: int, dim: int) -> sympy.Expr:
    return Array(*[zeros(order - 1, dim)] * dim) if order else sympy.S.Zero


def tensor(name: str, entries: Sequence[sympy.Expr], order: int) -> sympy.Expr:
    """A named vector or matrix, from its entries by rows."""
    return named(name, nested(entries, order))


def nested(entries: Sequence[sympy.Expr], order: int) -> sympy.Expr:
    if len(entries) == 1:
        return entries[0]
    if order < 2:
        return Array(*entries)
    width = isqrt(len(entries))
    return Array(*(Array(*entries[k : k + width]) for k in range(0, len(entries), width)))


DIFFERENTIAL = (Partial, Grad, Div, Laplacian, Curl, NormalDerivative)
