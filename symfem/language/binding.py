"""Semantic analysis: from a syntax tree to a typed formula, with every tensor rank checked."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce

import sympy

from ..base import limits
from ..base.errors import ProblemError
from . import operators as op
from .numbers import checked, exact_number, from_digits, power
from .scope import Formula, Scope
from .symbols import Normal, Parameter, real_symbol
from .syntax import Node
from .tokens import Source

RANKS = ("a scalar", "a vector", "a matrix", "a tensor of third order")
_RELATIONS = {"=": sympy.Eq, "!=": sympy.Ne}
_RELATIONS |= {"<": sympy.Lt, "<=": sympy.Le, ">": sympy.Gt, ">=": sympy.Ge}


class OpenVector(Exception):
    """An open name turned out to be a vector, so reading starts again."""


class Binder:
    """Gives arithmetic its meaning, and subclasses add calls and names."""

    def __init__(self, scope: Scope, source: Source, on_boundary: bool = False) -> None:
        self.scope, self.source, self.on_boundary = scope, source, on_boundary
        self.dim, self.in_matrix = scope.frame.dim, False

    def error(self, message: str, node: Node) -> ProblemError:
        return self.source.error(message, node.start, node.end)

    @contextmanager
    def blaming(self, node: Node) -> Iterator[None]:
        try:
            yield
        except ProblemError as error:
            raise self.error(str(error), node) from None

    def value(self, node: Node, rank: int | None = None) -> sympy.Expr:
        """The node as a quantity, which must have `rank` if that is given."""
        bind = getattr(self, f"bind_{node.kind}", None)
        if bind is None:
            raise self.error(
                "a condition stands here, where a value belongs. Use if(condition, a, b).", node
            )
        result = bind(node)
        with self.blaming(node):
            self.scope.check_size(result)
        return result if rank is None else self.of_rank(result, rank, node)

    def of_rank(self, value: sympy.Expr, rank: int, node: Node) -> sympy.Expr:
        if op.rank(value) == rank or self.dim == 1:
            return value
        if value == 0:
            return self.zero(rank)
        if rank == 1 and op.rank(value) == 0:
            self.make_vector(node)
        found = RANKS[op.rank(value)]
        raise self.error(f"this is {found}, where {RANKS[rank]} is needed.", node)

    def make_vector(self, node: Node) -> None:
        """If an open name is a factor of the node, the last such name is a vector."""
        if node.kind in ("name", "symbol", "call", "function"):
            if node.value in self.scope.open_names - self.scope.open_vectors:
                self.scope.open_vectors.add(node.value)
                raise OpenVector
        elif node.kind in ("group", "negative", "product", "sum"):
            signs = ("", *(node.value or ()))
            for sign, child in reversed(list(zip(signs, node.children, strict=False))):
                if sign != "/":
                    self.make_vector(child)

    def zero(self, rank: int) -> sympy.Expr:
        return op.zeros(rank, self.dim)

    def alike(self, nodes: tuple[Node, ...]) -> list[sympy.Expr]:
        """Values that are added or equated, and so have one rank."""
        values = [self.value(node) for node in nodes]
        rank = max(map(op.rank, values))
        return [self.of_rank(value, rank, node) for value, node in zip(values, nodes, strict=True)]

    def condition(self, node: Node) -> sympy.Basic:
        if node.kind == "truth":
            return node.value
        if node.kind == "group":
            return self.condition(node.children[0])
        if node.kind in ("and", "or", "not"):
            return getattr(sympy, node.kind.capitalize())(*map(self.condition, node.children))
        if node.kind != "compare":
            raise self.error("a condition such as x < 1/2 belongs here.", node)
        sides = [self.value(child, 0) for child in node.children]
        links = zip(node.value, sides, sides[1:], strict=False)
        return sympy.And(*(_RELATIONS[sign](a, b, evaluate=False) for sign, a, b in links))

    def bind_number(self, node: Node) -> sympy.Expr:
        with self.blaming(node):
            return from_digits(node.value)

    def bind_value(self, node: Node) -> sympy.Expr:
        with self.blaming(node):
            return exact_number(node.value)

    def bind_parameter(self, node: Node) -> sympy.Expr:
        name, is_real = node.value
        return Parameter(name, real=True) if is_real else Parameter(name)

    def bind_group(self, node: Node) -> sympy.Expr:
        return self.value(node.children[0])

    def bind_negative(self, node: Node) -> sympy.Expr:
        return -self.value(node.children[0])

    def bind_sum(self, node: Node) -> sympy.Expr:
        terms = self.alike(node.children)
        signs = ("+", *node.value)
        signed = [-term if sign == "-" else term for sign, term in zip(signs, terms, strict=True)]
        self.scope.orders[tuple(signed)] = "+"
        return self.of_rank(sympy.Add(*signed), op.rank(terms[0]), node)

    def bind_product(self, node: Node) -> sympy.Expr:
        factors: list[sympy.Expr] = []
        rank = 0
        for sign, child in zip(("*", *node.value), node.children, strict=True):
            factor = self.value(child, 0 if sign == "/" else None)
            if sign == "/":
                with self.blaming(child):
                    factor = power(factor, sympy.S.NegativeOne)
            if rank and op.rank(factor) and 3 in (rank, op.rank(factor)):
                raise self.error("a matrix's gradient has no plain product. Use dot(a, b).", node)
            if rank == 1 and op.rank(factor) == 1 and sign != "·":
                raise self.error("two vectors have no plain product. Write dot(a, b).", node)
            if rank == 1 and op.rank(factor):
                factors, factor, rank = [], op.Dot(self.multiplied(factors, 1, node), factor), 0
            factors.append(factor)
            rank = min(rank, op.rank(factor)) or max(rank, op.rank(factor))
        self.scope.orders[tuple(factors)] = "*"
        return self.multiplied(factors, rank, node)

    def multiplied(self, factors: list[sympy.Expr], rank: int, node: Node) -> sympy.Expr:
        with self.blaming(node):
            product = checked(sympy.Mul(*factors))
        return self.of_rank(product, rank, node)

    def bind_power(self, node: Node) -> sympy.Expr:
        base, exponent = (self.value(child) for child in node.children)
        if op.rank(base) or op.rank(exponent):
            raise self.error(
                "only a scalar has a power. Write dot(a, a), inner(A, A) or A*A.", node
            )
        self.refuse_normal(exponent, node)
        with self.blaming(node):
            return power(base, exponent)

    def refuse_normal(self, value: sympy.Expr, node: Node) -> None:
        """At the end of an interval the normal is a scalar, and would pass for a forgotten n."""
        if self.dim == 1 and value.has(Normal):
            raise self.error(
                "n is the outward normal here. If you mean a number, add n to given.", node
            )

    def bind_list(self, node: Node) -> sympy.Expr:
        is_row = all(child.kind != "list" for child in node.children)
        fits_matrix = self.scope.frame.has_hoop and (self.in_matrix or not is_row)
        if len(node.children) not in (self.dim, self.dim + fits_matrix):
            need = f"{self.dim}, one for each coordinate" if self.dim else "a domain"
            raise self.error(
                f"this has {len(node.children)} entries, but a vector needs {need}.", node
            )
        outer, self.in_matrix = self.in_matrix, not is_row
        entries, self.in_matrix = self.alike(node.children), outer
        if len({len(e.args) for e in entries if isinstance(e, op.Array)} | {len(entries)}) > 1:
            raise self.error("a matrix has as many rows as columns.", node)
        if op.rank(entries[0]) >= 2:
            raise self.error("there are vectors and matrices, but nothing of higher rank.", node)
        return op.Array(*entries) if self.dim > 1 else entries[0]

    def bind_index(self, node: Node) -> sympy.Expr:
        operand, *indices = (self.value(child) for child in node.children)
        if self.dim > 1 and op.rank(operand) == 0:
            self.make_vector(node.children[0])
        if self.dim != 1 and len(indices) > op.rank(operand):
            raise self.error(f"this is {RANKS[op.rank(operand)]}, with too many indices.", node)
        count = self.scope.frame.matrix_size if len(indices) == 2 else self.dim
        for index, child in zip(indices, node.children[1:], strict=True):
            if not (index.is_Integer and 0 <= index < count):
                raise self.error(f"components are counted from 0 to {count - 1}.", child)
        return op.Component(operand, *indices) if self.dim > 1 else operand

    def bind_cases(self, node: Node) -> sympy.Expr:
        conditions = map(self.condition, node.children[1::2])
        pairs = zip(self.alike(node.children[::2]), conditions, strict=True)
        return op.Cases(*(part for pair in pairs for part in pair))

    def bind_prime(self, node: Node) -> sympy.Expr:
        if self.dim > 1:
            raise self.error("a prime means d/dx only on an interval. Write u_x or u_y.", node)
        letter = self.scope.frame.letters or "t"
        return self.differentiated(self.value(node.children[0]), letter * node.value, node)

    def bind_derivative(self, node: Node) -> sympy.Expr:
        return self.differentiated(self.value(node.children[0]), node.value, node)

    def differentiated(self, operand: sympy.Expr, letters: str, node: Node) -> sympy.Expr:
        if not letters or set(letters) - set(self.scope.variables):
            variables = ", ".join(self.scope.variables)
            mend = "" if self.dim else " For derivatives in space, give a domain."
            raise self.error(
                f'there is no derivative by "{letters}". The variables are {variables}.{mend}', node
            )
        result = reduce(op.Partial, map(real_symbol, letters[: limits.NESTING]), operand)
        order, inner = 0, result
        while isinstance(inner, op.Partial):
            order, inner = order + 1, inner.operand
        if order > limits.DERIVATIVE_ORDER:
            raise self.error(f"this order is beyond the limit of {limits.DERIVATIVE_ORDER}.", node)
        return result

    def bind_text(self, node: Node) -> sympy.Expr:
        """A formula that stands as text inside a Python list."""
        outer, self.source = self.source, Source(node.value, self.source.role)
        try:
            return self.value(self.scope.tree(Formula(self.source)))
        finally:
            self.source = outer
