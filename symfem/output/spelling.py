"""How names and numbers are written, and in which order terms and factors stand."""

from __future__ import annotations

import re
from decimal import Decimal
from enum import IntEnum
from itertools import combinations
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from ..elements.finite_element import REFERENCE_COORDINATES
from ..language import operators as op
from ..language.strong_form import StrongForm
from ..language.symbols import Jet, jets_in
from . import maths as m
from .maths import Math

CHANGE = "δ"  # before a name, for a small change in it
DOTTED = "·"  # after a name, for each dot above it
_MOST_DIGITS = 30
_MOST_SORTED = 40  # SymPy's own order is slow for more terms than this


def name(text: str, bold: bool = False, index: Math = m.EMPTY) -> Math:
    """`k1`, `k_1` and `k[1]` have a subscript, which `index` adds to. `k~` has a tilde."""
    if text.startswith(CHANGE) and len(text) > 1:
        return m.letters("delta") + name(text[1:], bold, index)
    stem, *subscripts = re.findall(r"[^\W_]+", text) or [text]
    if numbered := re.fullmatch(r"(\D+)([0-9]+)", stem):
        stem, subscripts = numbered[1], [numbered[2], *subscripts]
    base = m.letters(stem, bold)
    dots = {1: ["dot"], 2: ["ddot"]}.get(text.count(DOTTED), [])
    for accent in ["tilde"] * text.count("~") + dots:
        base = m.accented(base, accent)
    parts = [m.letters(part, upright=len(part) > 1) for part in subscripts]
    return m.scripted(base, m.joined(parts + [index] * bool(index.pieces), m.TIGHT_COMMA))


def call(function: Math, *arguments: Math) -> Math:
    return (function + m.bracketed(m.joined(arguments, m.COMMA))).at(m.ATOM)


def is_decimal(number: sympy.Rational, as_typed: bool) -> bool:
    """17/500 was probably typed as 0.034. A fraction of very many digits is rounded."""
    if max(number.p, number.q) >= 10**_MOST_DIGITS:
        return True
    return bool(as_typed and number.q % 5 == 0 and 10**40 % number.q == 0)


def decimal(number: sympy.Number, as_typed: bool) -> Math:
    """A number that is not negative, with a power of ten if it is far from 1."""
    if number.is_Integer and number < 10 ** (7 if as_typed else _MOST_DIGITS):
        return m.digits(number)
    value = Decimal(str(sympy.Float(number, 8 if number.is_Float else 20))).normalize()
    if -5 < value.adjusted() < 7:
        return m.digits(f"{value:f}")
    digits, exponent = f"{value:e}".split("e")
    raised = m.signed_sum([(int(exponent) < 0, m.digits(abs(int(exponent))))])
    power = m.scripted(m.digits(10), above=raised)
    return power if digits == "1" else m.digits(digits) + m.CROSS + power


class TypedOrder:
    """The order in which the user typed the terms of sums and the names in products."""

    def __init__(self, strong: StrongForm | None = None) -> None:
        self.sums: dict[sympy.Expr, list[sympy.Expr]] = {}
        self.pairs: dict[frozenset[str], str] = {}  # of names, to the one that came first
        for operands, sign in strong.orders if strong else ():
            if sign == "+" and set((total := sympy.Add(*operands)).args) == set(operands):
                self.sums.setdefault(total, list(operands))
            factors = (factor for operand in operands for factor in sympy.Mul.make_args(operand))
            for pair in combinations(filter(None, map(_label, factors)), 2) if sign == "*" else ():
                self.pairs.setdefault(frozenset(pair), pair[0])

    def terms(self, node: sympy.Expr) -> list[sympy.Expr]:
        return self.sums.get(node) or ordered_terms(node)

    def factors(self, ordered: list[sympy.Expr]) -> list[sympy.Expr]:
        """The names change places among themselves, to stand as they were typed."""
        waiting = {f: label for f in ordered if (label := _label(f))} if self.pairs else {}
        places = set(waiting)

        def following() -> sympy.Expr:
            def is_due(own: str) -> bool:
                return all(
                    self.pairs.get(frozenset((own, o)), own) == own for o in waiting.values()
                )

            factor = next((f for f, label in waiting.items() if is_due(label)), next(iter(waiting)))
            del waiting[factor]
            return factor

        return [following() if factor in places else factor for factor in ordered]


def _label(factor: sympy.Expr) -> str:
    """Of a scalar coefficient that has a name, or a power of one."""
    base = factor.base if factor.is_Pow else factor
    is_named = isinstance(base, op.Named | sympy.Symbol | AppliedUndef) and base.is_commutative
    return base.name if is_named and not isinstance(base, Jet) else ""


class FactorKind(IntEnum):
    NUMBER, COEFFICIENT, VALUE, SLOPE, INTEGRAL, CHANGE, TENSOR, TEST = range(8)


def place_in_product(factor: sympy.Expr, tests: frozenset[str]) -> tuple[Any, ...]:
    """A sort key. Vectors and matrices all have the same one, and so keep their order."""
    if not factor.is_commutative:
        return (FactorKind.TENSOR,)
    base = factor.base if factor.is_Pow else factor
    is_name = base.is_Atom or (isinstance(base, op.Named) and not base.arguments)
    label = base.name if isinstance(base, op.Named | sympy.Symbol) else ""
    late = _reference_axis(base) + 2 if base in REFERENCE_COORDINATES else label in tuple("xyzrt")
    return _kind(factor, tests), not is_name, not base.is_Add, late, label, base.sort_key()


def _kind(factor: sympy.Expr, tests: frozenset[str]) -> FactorKind:
    jets = factor.atoms(Jet)
    if factor.has(sympy.Integral):
        return FactorKind.INTEGRAL
    if isinstance(factor, op.Partial) and factor.operand.is_Mul and not jets:
        return FactorKind.SLOPE
    if not jets:
        is_plain_number = factor.is_number and not factor.has(sympy.Function)
        return FactorKind.NUMBER if is_plain_number else FactorKind.COEFFICIENT
    if all(jet.unknown in tests for jet in jets):
        return FactorKind.TEST
    if all(jet.unknown.startswith(CHANGE) for jet in jets):
        return FactorKind.CHANGE
    is_slope = factor.has(*op.DIFFERENTIAL) or any(jet.along for jet in jets)
    return FactorKind.SLOPE if is_slope else FactorKind.VALUE


def ordered_terms(node: sympy.Expr) -> list[sympy.Expr]:
    """A stencil from left to right, and otherwise a sum that does not start with a minus sign."""
    terms = sorted(sympy.Add.make_args(node), key=sympy.default_sort_key)
    if any(jet.shift for jet in jets_in(node)):
        terms.sort(key=lambda term: sum(jet.shift for jet in jets_in(term)))
        if len(terms) > 2:
            return terms
    elif node.is_commutative and len(terms) < _MOST_SORTED:
        terms = node.as_ordered_terms()
    if len(terms) == 2 and (terms[1] == 1 or (node.is_number and terms[1].is_Number)):
        terms.reverse()
    terms.sort(key=_reference_axis)
    first = next((t for t in terms if not t.as_coeff_Mul()[0].is_negative), terms[0])
    return [first, *(term for term in terms if term is not first)]


def _reference_axis(term: sympy.Expr) -> int:
    """Which reference coordinate is a factor of the term, or -1: `x₀ + h ξ`, and `1 - ξ - η`."""
    bases = [factor.as_base_exp()[0] for factor in sympy.Mul.make_args(term)]
    return max((k for k, s in enumerate(REFERENCE_COORDINATES) if s in bases), default=-1)
