"""Formulas in ordinary notation, with the user's names and grouping.

SymPy's own printers are not used: they drop the brackets of a flux, read modifiers into names
such as `Tmag`, and cannot break a line.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from ..language import operators as op
from ..language.open_slopes import slots_of, with_slopes_named
from ..language.symbols import Jet, Region
from . import maths as m
from .maths import ATOM, POWER, PRODUCT, Math, Signed
from .spelling import FactorKind, TypedOrder, call, decimal, is_decimal, name, place_in_product

_CONSTANTS = {
    sympy.pi: m.letters("pi"),
    sympy.E: m.letters("e", upright=True),
    sympy.I: m.letters("i", upright=True),
    sympy.oo: m.letters("infty"),
    -sympy.oo: m.NEGATIVE + m.letters("infty"),
}
_RELATIONS = {
    **{"==": m.EQUALS, "!=": m.relation(r"\ne", "≠")},
    **{"<": m.relation("<", "<"), "<=": m.relation(r"\le", "≤")},
    **{">": m.relation(">", ">"), ">=": m.relation(r"\ge", "≥")},
}
_FUNCTION_NAMES = {
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "cot")},
    **{f"a{name}": f"ar{name}" for name in ("sinh", "cosh", "tanh")},
    **{"log": "ln", "re": "Re", "im": "Im", "Max": "max", "Min": "min", "Mod": "mod"},
    **{"Trace": "tr", "Sym": "sym", "Heaviside": "heaviside", "Delta": "delta"},
    **{"Det": "det", "Dev": "dev"},
    "DiracDelta": "delta",
}
_TRIGONOMETRIC = (sympy.sin, sympy.cos, sympy.tan, sympy.sinh, sympy.cosh, sympy.tanh)
_FENCES = {sympy.Abs: "|", sympy.floor: "floor", sympy.ceiling: "ceiling"}


@dataclass(frozen=True)
class Notation:
    """Typesets typed, lowered and plain SymPy formulas."""

    primes: str = ""  # the variable whose derivatives are primes
    decimals: bool = False  # 17/500 is 0.034, as it was probably typed
    tests: frozenset[str] = frozenset()  # the test functions, which come last in a product
    shown_as: Mapping[sympy.Basic, Math] = field(default_factory=dict)
    order: TypedOrder = field(default_factory=TypedOrder)
    known: dict[sympy.Basic, Math] = field(default_factory=dict, init=False, compare=False)

    def __call__(self, node: Any) -> Math:
        if isinstance(node, sympy.MatrixBase):
            return m.grid([[self(entry) for entry in row] for row in node.tolist()])
        node = sympy.Float(node) if isinstance(node, float) else sympy.S(node, strict=True)
        if node not in self.known:
            self.known[node] = self.shown_as.get(node) or self.typeset(node)
        return self.known[node]

    def typeset(self, node: sympy.Basic) -> Math:
        if node.is_Add:
            return self.sum(self.order.terms(node))
        if _is_product(node):
            return self.sum([node])
        if node.is_Pow or isinstance(node, sympy.exp):
            return self.power(*((sympy.E, *node.args) if len(node.args) == 1 else node.args))
        if node.is_Atom:
            return self.atom(node)
        if isinstance(node, op.Operator):
            return self.operator(node)
        return self.logic(node) if node.is_Boolean or node.is_Relational else self.function(node)

    def showing(self, shown_as: Mapping[sympy.Basic, Math]) -> Notation:
        return replace(self, shown_as={**self.shown_as, **shown_as})

    def sum(self, terms: Iterable[sympy.Expr]) -> Math:
        """In the order given."""
        return m.signed_sum(map(self.signed, terms))

    def signed(self, term: sympy.Expr) -> Signed:
        if not _is_product(term):
            return False, m.at_least(PRODUCT, self(term))
        factors = sympy.Mul.make_args(term)
        number = sympy.Mul(*(factor for factor in factors if _is_number(factor)))
        others = [factor for factor in factors if not _is_number(factor)]
        return bool(number.is_extended_negative), self.product(abs(number), others)

    def product(self, number: sympy.Expr, factors: list[sympy.Expr]) -> Math:
        """Derivatives and test functions stand after a fraction, not in it."""
        place = partial(place_in_product, tests=self.tests)
        above = self.order.factors(sorted((f for f in factors if not _is_below(f)), key=place))
        below = [
            f.base if f.exp == -1 else sympy.Pow(f.base, -f.exp, evaluate=False)
            for f in self.order.factors(sorted(filter(_is_below, factors), key=place))
        ]
        if number.is_Rational and not is_decimal(number, self.decimals):
            number, below = number.numerator, [sympy.Integer(number.q)] * (number.q > 1) + below
        divides_by_unknown = any(factor.has(Jet) for factor in below)
        last_inside = FactorKind.SLOPE if divides_by_unknown else FactorKind.VALUE
        inside = [f for f in above if not below or place(f)[0] <= last_inside]
        lead = decimal(sympy.S(number), self.decimals) if number != 1 else None
        top = self.factors(inside, lead)
        if not below:
            return top
        return self.factors(above[len(inside) :], m.fraction(top, self.factors(below, None)))

    def factors(self, factors: list[sympy.Expr], lead: Math | None) -> Math:
        if len(factors) == 1 and lead is None:
            return self(factors[0])
        shown = [lead] if lead else []
        for k, factor in enumerate(factors):
            is_last = k == len(factors) - 1
            after_unknown = any(before.has(Jet) for before in factors[:k])
            is_open = isinstance(factor, op.Dot | op.Inner) and (after_unknown or not is_last)
            needs_brackets = is_open or (
                _runs_on(factor) and not is_last and not isinstance(factors[k + 1], op.Grad)
            )
            shown.append(m.at_least(ATOM if needs_brackets else PRODUCT, self(factor)))
        if len(shown) > 1 and shown[1].text[:1].isdigit():
            return shown[0] + m.CROSS + m.product(*shown[1:])
        return m.product(*shown) if shown else m.letters("1")

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> Math:
        if exponent == sympy.S.Half:
            return m.root(self(base))
        raised = self(exponent)
        if isinstance(base, _TRIGONOMETRIC) and exponent.is_Integer and exponent > 0:
            function = m.letters(type(base).__name__, upright=True)
            return call(m.scripted(function, above=raised), self(base.args[0])).at(POWER)
        if raised.width > 10 or (raised.tall and base == sympy.E and not exponent.is_Number):
            arguments = [raised] if base == sympy.E else [self(base), raised]
            return call(m.letters("exp" if base == sympy.E else "pow", upright=True), *arguments)
        above, below = sympy.fraction(exponent)
        if raised.tall and below != 1:
            top, bottom = m.at_least(PRODUCT, self(above)), m.at_least(POWER, self(below))
            raised = top + m.digits("/") + bottom
        return m.scripted(m.at_least(ATOM, self(base)), above=raised)

    def atom(self, node: sympy.Basic) -> Math:
        if node in _CONSTANTS:
            return _CONSTANTS[node]
        if isinstance(node, Jet):
            return self.derivative(name(node.base.name), node.along)
        if isinstance(node, Region):
            return m.words(f"in {node.name}")
        return name(node.name) if node.is_Symbol else m.words(str(node).lower())

    def derivative(self, operand: Math, along: Iterable[str], is_name: bool = True) -> Math:
        along = list(along)
        if not along:
            return operand
        if set(along) == {self.primes}:
            return m.primed(operand if is_name else m.bracketed(operand), len(along))

        def counted(base: Math, count: int) -> Math:
            return m.scripted(base, above=m.letters(str(count))) if count > 1 else base

        top = counted(m.PARTIAL, len(along))
        parts = (m.PARTIAL + counted(name(x), along.count(x)) for x in dict.fromkeys(along))
        bottom = sum(parts, m.EMPTY)
        if is_name:
            return m.fraction(top + operand, bottom.at(ATOM)).at(PRODUCT)
        return (m.fraction(top, bottom.at(ATOM)) + m.bracketed(operand)).at(PRODUCT)

    def partial(self, operand: sympy.Expr, along: list[str]) -> Math:
        if isinstance(operand, AppliedUndef) and [str(a) for a in operand.args] == [*set(along)]:
            slope = sympy.Derivative(operand, *[operand.args[0]] * len(along))
            return self(with_slopes_named(slope))
        is_name = operand.is_Symbol or (isinstance(operand, op.Named) and not operand.arguments)
        return self.derivative(self(operand), along, is_name or isinstance(operand, op.Component))

    def operator(self, node: op.Operator) -> Math:
        match node:
            case op.Named():
                is_identity = node.name == "Id"
                label = m.letters("I", True) if is_identity else name(node.name, node.rank > 0)
                return call(label, *map(self, node.arguments)) if node.arguments else label
            case op.Integrate():
                is_whole, is_on = node.place == "all", node.kind == "on"
                whole = m.PARTIAL + m.letters("Omega") if is_on else m.letters("Omega")
                measure = m.letters("d") + m.letters("Gamma" if is_on else "Omega")
                region = (
                    whole if is_whole else self.shown_as.get(node.args[2]) or m.words(node.place)
                )
                return m.integral(m.at_least(m.PRODUCT, self(node.operand)), measure, region)
            case op.At():
                is_plain = node.operand.is_Symbol or isinstance(node.operand, op.Component)
                shown = (
                    self(node.operand)
                    if is_plain or self.primes
                    else m.bracketed(self(node.operand))
                )
                return call(shown, *map(self, node.point))
            case op.Array():
                return self.array(node)
            case op.Cases():
                return self.cases(node.pairs)
            case op.Partial():
                along, operand = list[str](), node
                while isinstance(operand, op.Partial):
                    along, operand = [operand.variable.name, *along], operand.operand
                return self.partial(operand, along)
            case op.Grad() | op.Div() | op.Laplacian():
                signs = {op.Grad: m.NABLA, op.Div: m.NABLA + m.atom(r" \cdot ", "·", 0.75)}
                sign = signs.get(type(node), m.letters("Delta"))
                return (sign + self.contracted(node.operand, (op.Grad,))).at(PRODUCT)
            case op.Curl():
                return (
                    m.NABLA
                    + m.atom(r" \times ", "×", 1.25)
                    + self.contracted(node.operand, (op.Grad, op.Curl))
                ).at(PRODUCT)
            case op.Cross() | op.Outer():
                joint = m.CROSS if isinstance(node, op.Cross) else m.OTIMES
                return m.joined(
                    (self.contracted(a, (op.Transpose,)) for a in node.args[:2]), joint
                ).at(m.SUM)
            case op.Norm():
                return m.bracketed(self(node.operand), "|")
            case op.Inverse() | op.Transpose(args=(op.Inverse(),)):
                is_both = isinstance(node, op.Transpose)
                matrix = node.operand.operand if is_both else node.operand
                return m.scripted(
                    m.at_least(ATOM, self(matrix)),
                    above=m.NEGATIVE + m.letters("T" if is_both else "1"),
                )
            case op.NormalDerivative():
                inner = self(node.operand)
                return self.derivative(inner, "n", inner.level == ATOM and not inner.is_wide)
            case op.Dot(args=(op.Grad() as gradient, velocity)) if (
                node.rank == 1 == op.rank(velocity)
            ):
                advection = m.bracketed(self.contracted(velocity) + m.DOT + m.NABLA)
                return (advection + m.at_least(ATOM, self(gradient.operand))).at(PRODUCT)
            case op.Dot() | op.Inner():
                joint = m.DOT if isinstance(node, op.Dot) else m.COLON
                return m.joined(map(self.contracted, node.args), joint)
            case op.Transpose():
                return m.scripted(m.at_least(ATOM, self(node.operand)), above=m.letters("T"))
            case op.Component():
                return self.component(node)
        return self.function(node)

    def contracted(
        self,
        operand: sympy.Expr,
        tight: tuple[type, ...] = (op.Grad, op.Transpose, op.Inverse, op.Partial),
    ) -> Math:
        return self(operand) if isinstance(operand, tight) else m.at_least(ATOM, self(operand))

    def component(self, node: op.Component) -> Math:
        index = m.letters("".join(map(str, node.indices)))
        if isinstance(node.operand, op.Named) and not node.operand.arguments:
            return name(node.operand.name, index=index)
        return m.scripted(m.bracketed(self(node.operand)), index)

    def array(self, node: op.Array) -> Math:
        rows = [[self(e) for e in (r.args if isinstance(r, op.Array) else [r])] for r in node.args]
        in_line = m.bracketed(m.joined(map(self, node.args), m.COMMA), "[")
        if len({len(row) for row in rows}) > 1 or (upright := m.grid(rows)).is_wide:
            return in_line
        return m.with_text(upright, in_line.text)

    def cases(self, pairs: Iterable[tuple[sympy.Expr, sympy.Basic]]) -> Math:
        rows = [
            [self(value), m.words("otherwise") if when == sympy.true else self.proviso(when)]
            for value, when in pairs
        ]
        if not (upright := m.grid(rows, "cases")).is_wide:
            return upright
        return m.bracketed(m.joined((a + m.words(" ", 2) + b for a, b in rows), m.CLAUSE), "{")

    def proviso(self, condition: sympy.Basic) -> Math:
        if condition.is_Symbol and condition not in self.shown_as:
            return m.words(f"in {condition.name}")
        return m.words("if ") + self(condition)

    def logic(self, node: sympy.Basic) -> Math:
        if isinstance(node, Relational):
            return self(node.lhs) + _RELATIONS[node.rel_op] + self(node.rhs)
        if isinstance(node, sympy.And):
            return m.joined(self.chains(node.args), m.words(" and ", -1)).at(m.SUM)
        parts = [self.clause(argument) for argument in node.args]
        word = type(node).__name__.lower()
        if len(parts) == 1:
            return m.words(f"{word} ") + parts[0]
        return m.joined(parts, m.words(f" {word} ", 0)).at(m.SUM)

    def clause(self, condition: sympy.Basic) -> Math:
        is_compound = isinstance(condition, sympy.And | sympy.Or)
        return m.bracketed(self(condition)) if is_compound else self(condition)

    def chains(self, conditions: Sequence[sympy.Basic]) -> Iterator[Math]:
        """`a < x and x < b` is written `a < x < b`."""
        less = [c for c in conditions if isinstance(c, sympy.Lt | sympy.Le)]
        pairs = ((a, b) for a in less for b in less if a.rhs == b.lhs)
        follows = {a: b for a, b in pairs if a.lhs.is_number and a.rhs.is_Symbol}
        for condition in conditions:
            if condition in follows:
                second = follows[condition]
                yield self(condition) + _RELATIONS[second.rel_op] + self(second.rhs)
            elif condition not in follows.values():
                yield self.clause(condition)

    def function(self, node: sympy.Basic) -> Math:
        kind = type(node).__name__
        match node:
            case sympy.Piecewise():
                return self.cases(tuple(pair) for pair in node.args)
            case sympy.Integral():
                return self.integral(node)
            case sympy.Derivative():
                return self.partial(node.expr, [str(x) for x in node.variables])
            case sympy.Subs() if (named := with_slopes_named(node)) != node:
                return self(named)
            case AppliedUndef():
                return self.open_function(node)
            case sympy.conjugate():
                return m.overlined(self(node.args[0]))
        if type(node) in _FENCES:
            return m.bracketed(self(node.args[0]), _FENCES[type(node)])
        if kind.startswith("bessel"):
            order, argument = map(self, node.args)
            return call(m.scripted(m.letters(kind[-1].upper()), order), argument)
        arguments = node.args[:1] if isinstance(node, sympy.Heaviside) else node.args
        return call(m.letters(_FUNCTION_NAMES.get(kind, kind), upright=True), *map(self, arguments))

    def open_function(self, node: AppliedUndef) -> Math:
        """Its derivative has a prime or, with several arguments, the number of one."""
        label, slots = slots_of(node)
        function = name(label)
        if slots and len(node.args) == 1:
            function = m.primed(function, len(slots))
        elif slots:
            signs = (m.scripted(m.PARTIAL, m.digits(slot + 1)) for slot in slots)
            function = sum(signs, m.EMPTY) + function
        return call(function, *map(self, node.args))

    def integral(self, node: sympy.Integral) -> Math:
        shown = self(node.function)
        for variable, *ends in node.limits:
            shown = m.integral(shown, m.letters("d") + self(variable), *map(self, ends or [0]))
        return shown


def _is_number(node: sympy.Basic) -> bool:
    return bool(node.is_Rational or node.is_Float)


def _is_product(node: sympy.Basic) -> bool:
    return _is_number(node) or node.is_Mul or _is_below(node)


def _is_below(factor: sympy.Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Number and factor.exp.is_negative)


def _runs_on(factor: sympy.Expr) -> bool:
    """Whether a factor after it could be taken as part of its operand."""
    is_operator = isinstance(factor, op.Div | op.Grad | op.Laplacian | op.Curl)
    return is_operator and isinstance(factor.operand, sympy.Symbol | op.Named | op.Grad | op.Curl)
