"""How names and numbers are written."""

from __future__ import annotations

import re
from decimal import Decimal

import sympy

from . import maths as m
from .maths import Math

CHANGE = "δ"  # before a name, for a small change in it
DOTTED = "·"  # after a name, for each dot above it
_MOST_DIGITS = 30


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
