"""Formulas as the program's text: typed ones in UFL, and those for nodes in NumPy."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy
from sympy.core.relational import Relational

from ....language import operators as op
from ....language.lowering import Lowering
from ....language.symbols import TIME, Inside, Jet, Normal, Parameter, Region, Spacing
from ..expressions import Precedence, Text
from ..numpy_writer import NumpyWriter
from ..program import Program, Variable
from ..ufl_printer import UflPrinter
from ..vocabulary import Names
from .subject import FenicsxSubject, refusal
from .text import reserved

SLACK = Spacing("slack", positive=True)
_ALGEBRA = {
    **{op.Dot: "dot", op.Inner: "inner", op.Trace: "tr", op.Transpose: "transpose", op.Sym: "sym"},
    **{op.Dev: "dev", op.Inverse: "inv", op.Det: "det", op.Outer: "outer"},
}


class FormPrinter(UflPrinter):
    """Keeps vector notation and given names. What UFL would read otherwise goes by components.

    That is vector calculus under a symmetry, where matrices have a third row for the angle, and
    the derivatives of data, which UFL cannot take once they are plain numbers.
    """

    def __init__(self, subject: FenicsxSubject) -> None:
        super().__init__()
        self.frame, self.names = subject.strong.frame, Names(reserved(), False)
        self.lower = Lowering(self.frame, piecewise=True)
        equations = subject.weak.equations
        self.unknowns = {u.name: u for e in equations for u in (e.unknown, e.test)}
        for name in (*self.frame.letters, "t"):
            self.names.of(name)
        for name in subject.strong.names:
            self.function_of(name)
        for symbol in subject.numbers:
            self.names.of(symbol.name, symbol)
        self.definitions: dict[str, str] = {}  # each after those that it uses
        self.used: set[sympy.Symbol] = set()

    def function_of(self, unknown: str, suffix: str = "") -> str:
        return self.names.of(f"{unknown}_{suffix}", (unknown, suffix))

    def symbol(self, node: sympy.Symbol) -> str:
        self.used.add(node)
        if isinstance(node, Jet):
            name = self.function_of(node.unknown, "t" * node.time_order)
            index = f"[{node.component}]" * (len(self.unknowns[node.unknown].components) > 1)
            return name + index + "".join(f".dx({self._axis(x)})" for x in node.space)
        if isinstance(node, Normal):
            return f"{self.names.of('n')}[{self.frame.normal.index(node)}]"
        if isinstance(node, Inside):
            normal = self.symbol(self.frame.normal[self._axis(node.name)])
            return f"({self.names.of(node.name)} - 1000 * slack * {normal})"
        if isinstance(node, Region):
            return self.names.of(f"in_{node.name}", node)
        return self.names.of(node.name, node if isinstance(node, Parameter) else None)

    def _axis(self, letter: str) -> int:
        return self.frame.letters.index(letter)

    def _value(self, node: Any) -> Text:
        if isinstance(node, Variable):
            return node.name, Precedence.ATOM
        if node.is_Symbol:
            return self.symbol(node), Precedence.ATOM
        if isinstance(node, op.Named):
            return self._named(node), Precedence.ATOM
        if isinstance(node, op.Operator):
            text = self._operator(node)
            return (text, Precedence.ATOM) if text else self._by_components(node)
        if not self._is_native(node):
            return self._by_components(node)
        return self._product(self._names_first(node)) if node.is_Mul else super()._value(node)

    def _names_first(self, product: sympy.Mul) -> sympy.Expr:
        """Symbols lead a product, so a given scalar becomes one, as in `k * inner(a, b)`."""
        scalars = (f for f in product.args if isinstance(f, op.Named) and not f.rank)
        names = {factor: Variable(self._named(factor), "real") for factor in scalars}
        return sympy.Mul(*(names.get(factor, factor) for factor in product.args))

    def _is_native(self, node: Any) -> bool:
        if node.is_Add:
            return len(set(map(op.rank, node.args))) == 1
        if node.is_Mul and len(ranks := [r for r in map(op.rank, node.args) if r]) > 1:
            return not self.frame.has_hoop and set(ranks[:-1]) == {2}
        return not (node.is_Pow and op.rank(node))

    def _by_components(self, node: sympy.Expr) -> Text:
        lowered = self.lower(node)
        if not isinstance(lowered, np.ndarray):
            return self._value(lowered)
        return self._array(lowered.tolist()), Precedence.ATOM

    def _array(self, entries: list[Any]) -> str:
        def listed(part: Any) -> str:
            return f"[{', '.join(map(listed, part))}]" if type(part) is list else self.text(part)

        return self.call("as_matrix" if type(entries[0]) is list else "as_vector", listed(entries))

    def _named(self, node: op.Named) -> str:
        unknown, operand = self.unknowns.get(node.name), node.operand
        if unknown and node == unknown.typed:
            return self.function_of(node.name)
        if isinstance(operand, Parameter | Normal):
            return self.symbol(operand)
        if operand == op.Array(*self.frame.normal):
            self.used.update(self.frame.normal)
            return self.names.of("n")
        if node == op.identity(self.frame.matrix_size):
            return self.call("Identity", str(self.frame.matrix_size))
        name = self.names.of(node.name, node)
        if name not in self.definitions:
            value = self.text(operand)
            self.definitions[name] = value
        return name

    def _operator(self, node: op.Operator) -> str | None:
        first, frame = node.operand, self.frame
        ranks = [op.rank(part) for part in node.args]
        if isinstance(node, op.DIFFERENTIAL):
            return self._derivative(node) if first.has(Jet) else None
        if isinstance(node, op.Cases) and not any(ranks):
            return self._branches(tuple(node.pairs), "real")
        if isinstance(node, op.Array) and not any(ranks):
            return self._array(list(node.args))
        if isinstance(node, op.Component) and not node.rank:
            return f"{self.text(first, Precedence.ATOM)}{list(node.indices)}"
        if isinstance(node, op.Norm) and ranks[0]:
            return self.call("sqrt", self.call("inner", *[self.text(first)] * 2))
        if isinstance(node, op.Cross) and frame.dim == 3:
            return self.call("cross", *map(self.text, node.args[:2]))
        mixes_sizes = isinstance(node, op.Det | op.Inverse | op.Outer) or len(set(ranks)) > 1
        if type(node) in _ALGEBRA and all(ranks) and not (frame.has_hoop and mixes_sizes):
            return self.call(_ALGEBRA[type(node)], *map(self.text, node.args))
        return None

    def _derivative(self, node: op.Operator) -> str | None:
        first, frame = node.operand, self.frame
        if isinstance(node, op.Partial) and node.variable == TIME:
            inner, rate = first, "t"
            if isinstance(first, op.Partial) and first.variable == TIME:
                inner, rate = first.operand, "tt"
            own = (name for name, unknown in self.unknowns.items() if unknown.typed == inner)
            return next((self.function_of(name, rate) for name in own), None)
        if isinstance(node, op.Partial) or (isinstance(node, op.Grad) and frame.dim == 1):
            axis = self._axis(node.variable.name) if isinstance(node, op.Partial) else 0
            return f"{self.text(first, Precedence.ATOM)}.dx({axis})"
        if isinstance(node, op.Grad) and not (frame.symmetry and op.rank(first)):
            return self.call("grad", self.text(first))
        if isinstance(node, op.Div) and op.rank(first) and not frame.symmetry:
            return self.call("div", self.text(first))
        if isinstance(node, op.Curl) and frame.dim == 3:
            return self.call("curl", self.text(first))
        return None


class NodalPrinter(NumpyWriter):
    """Formulas in the coordinates as functions of arrays, with the names that the form has."""

    def __init__(self, form: FormPrinter) -> None:
        super().__init__(Program((), (), (), ()))
        self.form, self.frame = form, form.frame

    def function_text(self, formula: sympy.Basic, in_time: bool = False) -> str:
        if formula.has(Region, Normal):
            what = "the normal" if formula.has(Normal) else "a value by region"
            raise refusal(
                f"{what} in a fixed or initial value",
                "Write it with the coordinates, as in if(x < 1, a, b).",
            )
        names = {s: Variable(self.form.symbol(s), "real") for s in formula.free_symbols - {SLACK}}
        names[SLACK] = Variable("slack", "real")
        arguments = map(self.form.names.of, self.frame.letters + "t" * in_time)
        return f"lambda {', '.join(arguments)}: {self.text(formula.xreplace(names))}"

    def with_slack(self, formula: sympy.Basic, closed: bool = False) -> sympy.Basic:
        """So that rounding does not decide a comparison at a point on its edge.

        With `closed`, `<` and `>` hold on that edge too.
        """

        def widened(relation: Relational) -> sympy.Basic:
            left, right, sign = relation.lhs, relation.rhs, relation.rel_op
            slopes = [(left - right).diff(x) for x in self.frame.coordinates]
            if not any(slopes) or not all(slope.is_Rational for slope in slopes):
                return relation
            room = SLACK * sum(map(abs, slopes))
            if sign in ("==", "!="):
                kind = sympy.Le if sign == "==" else sympy.Gt
                return kind(sympy.Abs(left - right, evaluate=False), room, evaluate=False)
            outward = 1 if closed or "=" in sign else -1
            return relation.func(left, right + outward * (room if "<" in sign else -room))

        return formula.xreplace({r: widened(r) for r in formula.atoms(Relational)})
