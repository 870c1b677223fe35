"""Linear equations with constant coefficients, from the roots of their polynomial."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from math import factorial

import sympy

from ...language.generic import generic_values
from ...language.symbols import TIME
from .algebra import NoClosedForm, collected, is_zero, separated, tidy
from .pieces import Span

_WAVES = (sympy.sin, sympy.cos, sympy.sinh, sympy.cosh)
_HARMLESS_EXPONENT = 10


def homogeneous_basis(coefficients: Sequence[sympy.Expr], span: Span) -> list[sympy.Expr]:
    """Of `sum(a[k] * u^(k)) = 0`. Real coefficients give real functions."""
    x, basis = span.variable, []
    is_real = not sympy.Tuple(*coefficients).has(sympy.I)
    for (growth, frequency), multiplicity in _roots(coefficients).items():
        waves = [sympy.exp(sympy.I * frequency * x)]
        if is_real and frequency != 0:
            pair = [sympy.cos(frequency * x), sympy.sin(frequency * x)]
            waves = pair if _typical(frequency) > 0 else []
        size = sympy.exp(growth * (x - _anchor(growth, span)))
        basis += [x**k * size * wave for k in range(multiplicity) for wave in waves]
    return basis


def _roots(coefficients: Sequence[sympy.Expr]) -> Counter[tuple[sympy.Expr, ...]]:
    """By real and imaginary part. Cardano's formulas are not used: nobody could read the result."""
    found: Counter[tuple[sympy.Expr, ...]] = Counter()
    for factor, multiplicity in sympy.Poly(coefficients[::-1], sympy.Dummy()).factor_list()[1]:
        if factor.degree() == 2 and not factor.as_expr().has(sympy.I):
            roots = _quadratic_roots(*factor.all_coeffs())
        else:
            roots = [*map(_parts, sympy.roots(factor, multiple=True, cubics=False, quartics=False))]
        if len(roots) < factor.degree():
            raise NoClosedForm
        found.update(roots * multiplicity)
    return found


def _quadratic_roots(a: sympy.Expr, b: sympy.Expr, c: sympy.Expr) -> list[tuple[sympy.Expr, ...]]:
    """Where open constants decide between waves and exponentials, either form holds for all."""
    discriminant, centre = sympy.expand(b**2 - 4 * a * c), -b / (2 * a)
    if _typical(discriminant) < 0:
        return [(centre, side * sympy.sqrt(-discriminant) / (2 * a)) for side in (1, -1)]
    roots = [centre + side * sympy.sqrt(discriminant) / (2 * a) for side in (1, -1)]
    if discriminant.is_number and b.is_number and abs(a * c) < b**2 / 10**4:
        # In floating point the small root would be the difference of two large numbers.
        large = max(roots, key=abs)
        roots = [large, c / (a * large)]
    return [(root, sympy.S.Zero) for root in roots]


def _typical(formula: sympy.Expr) -> sympy.Expr:
    """Its real part, with every open constant near 1."""
    return sympy.re(formula.xreplace(generic_values(formula.free_symbols)).evalf())


def _parts(number: sympy.Expr) -> tuple[sympy.Expr, ...]:
    """The real and imaginary part. A root that may be either by its open constants stays whole."""
    parts = sympy.Tuple(*number.as_real_imag())
    undecided = parts.atoms(sympy.re, sympy.im, sympy.arg, sympy.atan2)
    return (number, sympy.S.Zero) if any(part.free_symbols for part in undecided) else parts.args


def _anchor(growth: sympy.Expr, span: Span) -> sympy.Expr:
    """Where an exponential is made 1. In space that is at its largest, so it cannot overflow."""
    if span.variable == TIME:
        return span.low
    if growth.is_number and abs(growth) * max(abs(span.low), abs(span.high)) < _HARMLESS_EXPONENT:
        return sympy.S.Zero
    return span.high if _typical(growth) > 0 else span.low


def particular_solution(
    coefficients: Sequence[sympy.Expr], forcing: sympy.Expr, x: sympy.Symbol
) -> sympy.Expr | None:
    """None unless the forcing is made of polynomials, exponentials, sines and cosines."""
    by_exponent = _exponentials(forcing, x)
    if by_exponent is None:
        return None
    is_real = not sympy.Tuple(forcing, *coefficients).has(sympy.I)
    total = sympy.S.Zero
    for exponent, polynomial in by_exponent.items():
        growth, phase = exponent.as_independent(sympy.I, as_Add=True)
        angle = sympy.expand_mul(phase / sympy.I)
        wave = sympy.cos(angle) + sympy.I * sympy.sin(angle) if is_real else sympy.exp(phase)
        amplitude = _amplitude(coefficients, exponent.diff(x), polynomial, x)
        total += amplitude * sympy.exp(growth) * wave
    return collected(total, x)


def _exponentials(formula: sympy.Expr, x: sympy.Symbol) -> dict[sympy.Expr, sympy.Expr] | None:
    """The formula as a sum of `polynomial * exp(exponent)`, with exponents linear in x."""
    formula = formula.replace(
        lambda e: isinstance(e, _WAVES) and e.has(x), lambda e: e.rewrite(e.func, sympy.exp)
    )
    found: dict[sympy.Expr, sympy.Expr] = defaultdict(int)
    for function, coefficient in separated(formula, x).items():
        exponent = sympy.S.Zero
        for factor in sympy.Mul.make_args(function):
            base, power = factor.as_base_exp()
            if not base.has(x) and factor != 1:
                exponent += power * sympy.log(base)
            elif factor.is_polynomial(x):
                coefficient *= factor
            else:
                return None
        if exponent.diff(x).has(x):
            return None
        found[sympy.expand_mul(exponent)] += coefficient
    return found


def _amplitude(
    coefficients: Sequence[sympy.Expr], rate: sympy.Expr, polynomial: sympy.Expr, x: sympy.Symbol
) -> sympy.Expr:
    """The q with `p(D + rate) q = polynomial`, since p(D) e^(rate x) = e^(rate x) p(D + rate)."""
    s = sympy.Dummy()
    symbol = sympy.Add(*(a * s**k for k, a in enumerate(coefficients)))
    shifted = [
        tidy(symbol.diff(s, k).xreplace({s: rate}) / factorial(k)) for k in range(len(coefficients))
    ]
    resonance = next(k for k, value in enumerate(shifted) if not is_zero(value))
    lowest, *higher = shifted[resonance:]
    total, rest = sympy.S.Zero, polynomial
    while rest != 0:
        total += (step := rest / lowest)
        rest = collected(-sympy.Add(*(a * step.diff(x, k) for k, a in enumerate(higher, 1))), x)
    for _ in range(resonance):
        total = sympy.Add(*(c * sympy.integrate(f, x) for f, c in separated(total, x).items()))
    return total
