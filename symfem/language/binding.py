"""Semantic analysis: from a syntax tree to a typed formula, with every tensor rank checked."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce

import sympy

from ..base import limits
from ..base.errors import ProblemError
from . import operators as op
from .functions import OPERATOR_COUNTS, SCALAR_FUNCTIONS
from .numbers import checked, exact_number, from_digits, power
from .scope import Formula, Scope
from .symbols import Normal, Parameter, real_symbol
from .syntax import Node
from .tokens import Source

RANKS = ("a scalar", "a vector", "a matrix")
_RELATIONS = {"=": sympy.Eq, "!=": sympy.Ne}
_RELATIONS |= {"<": sympy.Lt, "<=": sympy.Le, ">": sympy.Gt, ">=": sympy.Ge}
_OF_MATRIX = {"sym": op.Sym, "tr": op.Trace, "transpose": op.Transpose}


class OpenVector(Exception):
    """An open name turned out to be a vector, so reading starts again."""


class Binder:
    """Gives arithmetic and operators their meaning; `names.Reader` adds that of names."""

    def __init__(self, scope: Scope, source: Source, on_boundary: bool = False) -> None:
        self.scope, self.source, self.on_boundary = scope, source, on_boundary
        self.dim = scope.frame.dim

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
        return op.Array(*[self.zero(rank - 1)] * self.dim) if rank else sympy.S.Zero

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
        signed = (-term if sign == "-" else term for sign, term in zip(signs, terms, strict=True))
        return self.of_rank(sympy.Add(*signed), op.rank(terms[0]), node)

    def bind_product(self, node: Node) -> sympy.Expr:
        factors: list[sympy.Expr] = []
        rank = 0
        for sign, child in zip(("*", *node.value), node.children, strict=True):
            factor = self.value(child, 0 if sign == "/" else None)
            if sign == "/":
                with self.blaming(child):
                    factor = power(factor, sympy.S.NegativeOne)
            if rank == 1 and op.rank(factor) == 1 and sign != "·":
                raise self.error("two vectors have no plain product. Write dot(a, b).", node)
            if rank == 1 and op.rank(factor):
                factors, factor, rank = [], op.Dot(self.multiplied(factors, 1, node), factor), 0
            factors.append(factor)
            rank = min(rank, op.rank(factor)) or max(rank, op.rank(factor))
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
        if len(node.children) != self.dim:
            need = f"{self.dim}, one for each coordinate" if self.dim else "a domain"
            raise self.error(
                f"this has {len(node.children)} entries, but a vector needs {need}.", node
            )
        entries = self.alike(node.children)
        if op.rank(entries[0]) == 2:
            raise self.error("there are vectors and matrices, but nothing of higher rank.", node)
        return op.Array(*entries) if self.dim > 1 else entries[0]

    def bind_index(self, node: Node) -> sympy.Expr:
        operand, *indices = (self.value(child) for child in node.children)
        if self.dim > 1 and op.rank(operand) == 0:
            self.make_vector(node.children[0])
        if self.dim != 1 and len(indices) > op.rank(operand):
            raise self.error(f"this is {RANKS[op.rank(operand)]}, with too many indices.", node)
        for index, child in zip(indices, node.children[1:], strict=True):
            if not (index.is_Integer and 0 <= index < self.dim):
                raise self.error(f"components are counted from 0 to {self.dim - 1}.", child)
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

    def bind_builtin(self, node: Node) -> sympy.Expr:
        name, arguments = node.value, node.children
        counts = OPERATOR_COUNTS.get(name) or SCALAR_FUNCTIONS[name].counts
        if len(arguments) not in counts:
            wanted = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else counts[0]
            raise self.error(f"{name} takes {wanted} argument(s), not {len(arguments)}.", node)
        if name in SCALAR_FUNCTIONS:
            return self.scalar_function(node)
        if name == "if":
            condition, value, otherwise = arguments
            branches = (value, condition, otherwise, Node("truth", sympy.true))
            return self.bind_cases(Node("cases", None, branches))
        if name == "diff":
            operand = self.value(arguments[0])
            return self.differentiated(operand, self.letters_of(arguments[1:]), node)
        if name == "delta":
            return op.Delta(*(self.value(argument, 0) for argument in arguments))
        if self.dim == 0:
            raise self.error(f"{name} needs a domain, and the problem has none.", node)
        if name in _OF_MATRIX:
            matrix = self.value(arguments[0], 2)
            return _OF_MATRIX[name](matrix) if self.dim > 1 else matrix
        return self.contraction(node) if name in ("dot", "inner") else self.differential(node)

    def scalar_function(self, node: Node) -> sympy.Expr:
        arguments = [self.value(argument) for argument in node.children]
        if any(map(op.rank, arguments)):
            raise self.error(
                f"{node.value} takes scalars. A vector's length is sqrt(dot(a, a)).", node
            )
        if node.value in ("sin", "cos"):
            self.refuse_normal(arguments[0], node)
        with self.blaming(node):
            try:
                return SCALAR_FUNCTIONS[node.value].build(*arguments)
            except (TypeError, ValueError):
                raise ProblemError(f"{node.value} takes real numbers.") from None

    def letters_of(self, arguments: tuple[Node, ...]) -> str:
        """The `x, 2, t` of `diff(u, x, 2, t)` as `xxt`."""
        letters = ""
        for argument in arguments:
            if argument.kind in ("name", "symbol") and self.scope.is_variable(argument.value):
                letters += argument.value
            elif letters and (count := self.value(argument)).is_Integer and count > 0:
                letters += letters[-1] * (min(int(count), limits.NESTING) - 1)
            else:
                variables = ", ".join(self.scope.variables)
                raise self.error(f"diff takes variables ({variables}) and whole counts.", argument)
        return letters

    def contraction(self, node: Node) -> sympy.Expr:
        if node.value == "inner":
            first, second = self.alike(node.children)
            return op.Inner(first, second) if op.rank(first) else first * second
        values = [self.value(child) for child in node.children]
        if self.dim == 1:
            return values[0] * values[1]
        pairs = zip(values, node.children, strict=True)
        return op.Dot(*(self.of_rank(value, op.rank(value) or 1, child) for value, child in pairs))

    def differential(self, node: Node) -> sympy.Expr:
        name, operand = node.value, self.value(node.children[0])
        rank = op.rank(operand)
        if name == "dn" and not self.on_boundary:
            raise self.error("dn has a meaning only on a boundary.", node)
        if self.scope.frame.symmetry and rank > (name == "div"):
            raise self.error(f"with symmetry, {name} cannot take {RANKS[rank]}.", node)
        if name == "div":
            return op.Div(self.of_rank(operand, rank or 1, node.children[0]))
        if rank == 2:
            raise self.error(f"{name} takes a scalar or a vector, not a matrix.", node)
        if name == "grad":
            return op.Grad(operand, self.dim)
        return op.Laplacian(operand) if name == "lap" else op.NormalDerivative(operand)

    def bind_text(self, node: Node) -> sympy.Expr:
        """A formula that stands as text inside a Python list."""
        outer, self.source = self.source, Source(node.value, self.source.role)
        try:
            return self.value(self.scope.tree(Formula(self.source)))
        finally:
            self.source = outer
