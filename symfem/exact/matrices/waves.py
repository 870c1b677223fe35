"""Integrals of polynomials times exp, sin and cos of linear arguments, by parts."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import sympy

_MOST_WAVES = 16
_ZERO, _ONE, _HALF = sympy.S.Zero, sympy.S.One, sympy.S.Half


class Wave(NamedTuple):
    """`exp(growth) (even cos(phase) + odd sin(phase))`, where `even` and `odd` are polynomials."""

    growth: sympy.Expr
    phase: sympy.Expr
    even: sympy.Expr
    odd: sympy.Expr


class NoWave(Exception):
    """The integrand is of another kind, or its integral would divide by what may be 0."""


def as_waves(formula: sympy.Expr, variables: Sequence[sympy.Symbol]) -> list[Wave]:
    if formula.is_polynomial(*variables):
        return [Wave(_ZERO, _ZERO, formula, _ZERO)]
    if formula.is_Add:
        return [wave for term in formula.args for wave in as_waves(term, variables)]
    if formula.is_Mul:
        return reduce(_product, (as_waves(factor, variables) for factor in formula.args))
    if formula.is_Pow and formula.exp.is_Integer and 0 < formula.exp <= _MOST_WAVES:
        return reduce(_product, [as_waves(formula.base, variables)] * int(formula.exp))
    if isinstance(formula, sympy.sinh | sympy.cosh):
        return as_waves(formula.rewrite(sympy.exp), variables)
    if not isinstance(formula, sympy.exp | sympy.sin | sympy.cos):
        raise NoWave
    argument = formula.args[0]
    if not argument.is_polynomial(*variables) or any(
        argument.diff(s).has(*variables) for s in variables
    ):
        raise NoWave
    if isinstance(formula, sympy.exp):
        return [Wave(argument, _ZERO, _ONE, _ZERO)]
    is_sine = int(isinstance(formula, sympy.sin))
    return [Wave(_ZERO, argument, _ONE - is_sine, _ZERO + is_sine)]


def _product(first: list[Wave], second: list[Wave]) -> list[Wave]:
    """By the formulas that turn a product of sines and cosines into a sum."""
    found: dict[tuple[sympy.Expr, sympy.Expr], tuple[sympy.Expr, sympy.Expr]] = {}
    for a, b, sign in ((a, b, sign) for a in first for b in second for sign in (1, -1)):
        key = sympy.expand_mul(a.growth + b.growth), sympy.expand_mul(a.phase + sign * b.phase)
        even, odd = found.get(key, (_ZERO, _ZERO))
        found[key] = (
            even + _HALF * (a.even * b.even - sign * a.odd * b.odd),
            odd + _HALF * (a.odd * b.even + sign * a.even * b.odd),
        )
    waves = [Wave(*key, *sizes) for key, sizes in found.items() if sizes != (0, 0)]
    if len(waves) > _MOST_WAVES:
        raise NoWave
    return waves


def wave_integral(
    waves: list[Wave], monomial: sympy.Expr, variables: Sequence[sympy.Symbol]
) -> sympy.Expr:
    """Of the waves times a monomial, over the reference cell."""
    waves = [wave._replace(even=wave.even * monomial, odd=wave.odd * monomial) for wave in waves]
    for k in reversed(range(len(variables))):
        primitives = [_antiderivative(wave, variables[k], len(variables) > 1) for wave in waves]
        ends = ((1 - sympy.Add(*variables[:k]), 1), (_ZERO, -1))
        waves = [_at(wave, variables[k], *end) for wave in primitives for end in ends]
    return sympy.Add(*map(_formula, waves))


def _antiderivative(wave: Wave, s: sympy.Symbol, wary: bool) -> Wave:
    """On a triangle a difference of slopes can be 0 on a sound cell, so `wary` divides by none."""
    a, c = (sympy.factor_terms(sympy.expand_mul(part.diff(s))) for part in wave[:2])
    if a == 0 and c == 0:
        even, odd = (sympy.Poly(part, s).integrate().as_expr() for part in wave[2:])
        return wave._replace(even=even, odd=odd)
    norm = sympy.factor_terms(a**2 + c**2)
    if norm == 0 or (wary and any(part.free_symbols for part in norm.atoms(sympy.Add))):
        raise NoWave
    even, odd, total = wave.even, wave.odd, (_ZERO, _ZERO)
    while even != 0 or odd != 0:
        even, odd = a * even / norm - c * odd / norm, c * even / norm + a * odd / norm
        total = total[0] + even, total[1] + odd
        even, odd = -even.diff(s), -odd.diff(s)
    return Wave(wave.growth, wave.phase, *total)


def _at(wave: Wave, s: sympy.Symbol, end: sympy.Expr, sign: int) -> Wave:
    growth, phase, even, odd = (part.xreplace({s: end}) for part in wave)
    return Wave(growth, phase, sign * even, sign * odd)


def _formula(wave: Wave) -> sympy.Expr:
    growth, phase = (sympy.factor_terms(sympy.expand_mul(part)) for part in wave[:2])
    return sympy.exp(growth) * (wave.even * sympy.cos(phase) + wave.odd * sympy.sin(phase))
