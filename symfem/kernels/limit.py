"""The limit of a formula at a point, from values close to it in arithmetic of many digits."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from typing import Any

import mpmath
import sympy
from mpmath.libmp import NoConvergence

from ..language.symbols import TIME, Normal, Parameter, Region

_mp = mpmath.mp.clone()
_mp.dps = 500  # at the finest distance, enough for a zero of order 8 over another
_FINE, _COARSE = 54, 30  # distances, in decades
_AGREEMENT = 1e-8
_NO_VALUE = (ArithmeticError, ValueError, NoConvergence)
_FUNCTIONS = {
    "Add": lambda *terms: _mp.fsum(terms),
    "Mul": lambda *factors: _mp.fprod(factors),
    "Pow": operator.pow,
    "Abs": abs,
    "Max": max,
    "Min": min,
    "Mod": operator.mod,
    "ceiling": _mp.ceil,
    "conjugate": _mp.conj,
    "Heaviside": lambda z, on_step: (1 + _mp.sign(z)) / 2 if z else on_step,
    "And": lambda *truths: all(truths),
    "Or": lambda *truths: any(truths),
    "Not": operator.not_,
    "ITE": lambda condition, first, second: first if condition else second,
}
COMPARISONS = {
    **{"<": operator.lt, "<=": operator.le, "==": operator.eq},
    **{">": operator.gt, ">=": operator.ge, "!=": operator.ne},
}
Point = dict[sympy.Symbol, Any]


@lru_cache(maxsize=4096)
def limit(formula: sympy.Expr, point: tuple[tuple[sympy.Symbol, Any], ...]) -> Any:
    """NaN at a pole or a jump. Given numbers are varied only if nothing else leads to a value."""
    centre = {s: value if isinstance(s, Region) else _meant(value) for s, value in point}
    everything = [s for s in centre if not isinstance(s, Region | Normal)]
    variables = [s for s in everything if not isinstance(s, Parameter)]
    for moving in (variables, everything):
        if moving and (fine := _around(formula, centre, moving, _FINE)):
            value = _settled(fine, _around(formula, centre, moving, _COARSE))
            if value is None or _is_beside_singularity(formula, centre, moving, value):
                break
            return _double(value)
    return math.nan


@lru_cache(maxsize=4096)
def precise_value(formula: sympy.Expr, point: tuple[tuple[sympy.Symbol, Any], ...]) -> Any:
    """The value at these very doubles, on the branches that doubles take; or else the limit."""
    known = {s: value if isinstance(s, Region) else _mp.convert(value) for s, value in point}
    for relation in formula.atoms(sympy.Rel):
        with suppress(*_NO_VALUE):
            sides: list[Any] = [_double(_value(side, known)) for side in relation.args]
            known[relation] = COMPARISONS[relation.rel_op](*sides)
    try:
        return _double(_value(formula, known))
    except _NO_VALUE:
        return limit(formula, point)


def _double(value: Any) -> complex:
    return complex(value) if isinstance(value, _mp.mpc) else float(value)


def _meant(value: complex) -> Any:
    """The short fraction or decimal that a double stands for."""
    if isinstance(value, complex):
        return _mp.mpc(_meant(value.real), _meant(value.imag))
    fraction = Fraction(value).limit_denominator(10**6)
    if abs(fraction - value) > 2 * math.ulp(value):
        fraction = Fraction(repr(value))
    return _mp.mpf(fraction.numerator) / fraction.denominator


def _settled(fine: list[Any], coarse: list[Any]) -> Any:
    if all(abs(value - fine[0]) <= _AGREEMENT * abs(fine[0]) for value in fine + coarse):
        return fine[0] if coarse else None
    vanishes = len(fine) == len(coarse) and all(
        abs(near) <= abs(far) / 3 for near, far in zip(fine, coarse, strict=True)
    )
    return 0.0 if vanishes else None


def _is_beside_singularity(
    formula: sympy.Expr, centre: Point, moving: list[sympy.Symbol], value: Any
) -> bool:
    """Whether rounding alone keeps the point off a pole or a jump, as for `1/(x - pi)`."""
    rounded = [s for s in moving if centre[s]]
    if not rounded:
        return False
    near, far = (_around(formula, centre, rounded, decades) for decades in (14, 11))
    size = max(map(abs, far), default=0)
    return any(abs(other - value) > size / 10 for other in near) and bool(value)


def _around(
    formula: sympy.Expr, centre: Point, moving: list[sympy.Symbol], decades: int
) -> list[Any]:
    """The values on those sides on which the formula is defined."""
    values = []
    for offsets in _offsets(centre, moving, decades):
        point = centre | {s: centre[s] + step for s, step in zip(moving, offsets, strict=True)}
        with suppress(*_NO_VALUE):
            values.append(_value(formula, point))
    return values


def _offsets(centre: Point, moving: Sequence[sympy.Symbol], decades: int) -> Iterator[list[Any]]:
    """Along oblique lines, and along curves that hug each axis, on which `x^2/y` shows its pole."""
    zeros = [s for s in moving if not centre[s]]
    for leader in (None, *(moving if moving[1:] and zeros[1:] else moving[1:2])):
        for side in (1, -1):
            steps = []
            for k, s in enumerate(moving):
                leads = s == leader and s in zeros and len(zeros) > 1
                size = (abs(centre[s]) or 1) * _mp.mpf(10) ** -(decades // 3 if leads else decades)
                is_start = s == TIME and not centre[s]
                sign = 1 if is_start else -side if s == leader else side
                steps.append(sign * size * math.sqrt(k + 1))
            yield steps


def _value(node: Any, known: Point) -> Any:
    if node not in known:
        known[node] = _computed(node, known)
    return known[node]


def _computed(node: Any, known: Point) -> Any:
    if isinstance(node, sympy.logic.boolalg.BooleanAtom):
        return bool(node)
    if node.is_Atom:
        if not node.is_finite:
            raise ArithmeticError
        return _mp.j if node is sympy.I else _mp.make_mpf(node._as_mpf_val(_mp.prec))
    if node.is_Piecewise:
        taken = (value for value, condition in node.args if _value(condition, known))
        return _value(next(taken, sympy.nan), known)
    name, parts = type(node).__name__, [_value(argument, known) for argument in node.args]
    if node.is_Relational:
        return COMPARISONS[node.rel_op](*parts)
    is_arithmetic = name in ("Add", "Mul", "Abs", "log")
    if not is_arithmetic and any(abs(part) > 1e300 for part in parts[name == "Pow" :]):
        raise OverflowError  # mpmath would need as many digits as the argument is large
    value = (_FUNCTIONS.get(name) or getattr(_mp, name))(*parts)
    leaves_reals = isinstance(value, _mp.mpc) and not any(isinstance(p, _mp.mpc) for p in parts)
    if (leaves_reals and not node.is_number) or not _mp.isfinite(value):
        raise ArithmeticError
    return value
