"""The limit of a formula at a point, from values close to it in arithmetic of many digits."""

from __future__ import annotations

import math
import operator
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any

import mpmath
import sympy
from mpmath.libmp import NoConvergence

from ..language.symbols import TIME, Normal, Parameter, Region

_FINE, _COARSE, _FAR = 54, 30, 1  # distances, in decades
_AGREEMENT = 1e-8
_SPARE_DIGITS, _SPARE_BITS = 20, 40
# At the finest distance, enough for a zero of order 40 over another. Bessel functions of the second
# kind take seconds at such lengths, and stop at order 10.
_MOST_DIGITS, _MOST_BESSEL_DIGITS = 2400, 600
_NO_VALUE = (ArithmeticError, ValueError, NoConvergence)
WAVES = (sympy.sin, sympy.cos, sympy.tan, sympy.cot, sympy.sec, sympy.csc)
_MPMATH_NAMES = {"ceiling": "ceil", "conjugate": "conj"}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "Mul": lambda *factors: math.prod(factors),
    "Pow": operator.pow,
    "Abs": abs,
    "Max": max,
    "Min": min,
    "Mod": operator.mod,
    "Heaviside": lambda z, on_step: z.context.mpf(z > 0) if z else on_step,
    "And": lambda *truths: all(truths),
    "Or": lambda *truths: any(truths),
    "Not": operator.not_,
    "ITE": lambda condition, first, second: first if condition else second,
}
COMPARISONS = {
    **{"<": operator.lt, "<=": operator.le, "==": operator.eq},
    **{">": operator.gt, ">=": operator.ge, "!=": operator.ne},
}
Point = dict[Any, Any]
_thread = threading.local()


def many_digits(digits: int) -> Any:
    """This thread's own mpmath context: mpmath's routines change the precision as they work."""
    if not hasattr(_thread, "context"):
        _thread.context = mpmath.MPContext()
    _thread.context.dps = digits
    return _thread.context


@lru_cache(maxsize=4096)
def limit(formula: sympy.Expr, point: tuple[tuple[sympy.Symbol, Any], ...]) -> Any:
    """NaN at a pole or a jump. Given numbers are varied only if nothing else leads to a value."""
    centre = dict(point)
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

    def known(mp: Any) -> Point:
        values: Point = {s: v if isinstance(s, Region) else mp.convert(v) for s, v in point}
        for relation in formula.atoms(sympy.Rel):
            with suppress(*_NO_VALUE):
                sides: list[Any] = [_double(_Evaluation(mp, values)(s)) for s in relation.args]
                values[relation] = COMPARISONS[relation.rel_op](*sides)
        return values

    value = _converged(formula, known, 2 * _SPARE_DIGITS)[0]
    return limit(formula, point) if value is None else _double(value)


def _double(value: Any) -> complex:
    return complex(value) if _is_complex(value) else float(value)


def _is_complex(value: Any) -> bool:
    return hasattr(value, "_mpc_")


def _meant(mp: Any, value: complex) -> Any:
    """The short fraction or decimal that a double stands for."""
    if isinstance(value, complex):
        return mp.mpc(_meant(mp, value.real), _meant(mp, value.imag))
    fraction = Fraction(value).limit_denominator(10**6)
    if abs(fraction - value) > 2 * math.ulp(value):
        fraction = Fraction(repr(value))
    return mp.mpf(fraction.numerator) / fraction.denominator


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

    def beside(offsets: list[Any], mp: Any) -> Point:
        point = {s: v if isinstance(s, Region) else _meant(mp, v) for s, v in centre.items()}
        for s, step in zip(moving, offsets, strict=True):
            point[s] += mp.mpf(abs(centre[s]) or 1) * step
        return point

    values = []
    sides = zip(_offsets(centre, moving, decades), _offsets(centre, moving, _FAR), strict=True)
    for near, far in sides:
        value, is_sure = _converged(formula, partial(beside, near), decades + _SPARE_DIGITS)
        # What cancels to the last digit is 0 only if it does so far off too, as an identity does.
        if not is_sure and _converged(formula, partial(beside, far), decades + _SPARE_DIGITS)[1]:
            return []
        if value is not None:
            values.append(value)
    return values


def _offsets(centre: Point, moving: Sequence[sympy.Symbol], decades: int) -> Iterator[list[Any]]:
    """Along oblique lines, and along curves that hug each axis, on which `x^2/y` shows its pole."""
    zeros = [s for s in moving if not centre[s]]
    for leader in (None, *(moving if moving[1:] and zeros[1:] else moving[1:2])):
        for side in (1, -1):
            steps = []
            for k, s in enumerate(moving):
                leads = s == leader and s in zeros and len(zeros) > 1
                size = 10.0 ** -(decades / 3 if leads else decades)
                is_start = s == TIME and not centre[s]
                sign = 1 if is_start else -side if s == leader else side
                steps.append(sign * size * math.sqrt(k + 1))
            yield steps


def _converged(formula: sympy.Expr, point: Callable[[Any], Point], digits: int) -> tuple[Any, bool]:
    """Adaptive precision: the value or None, and whether more digits left it as it was."""
    most = _MOST_BESSEL_DIGITS if formula.has(sympy.besselk, sympy.bessely) else _MOST_DIGITS
    previous = None
    while True:
        mp, value = many_digits(digits), None
        evaluation = _Evaluation(mp, point(mp))
        with suppress(*_NO_VALUE):
            value = evaluation(formula)
        # Two precisions agree if both lose the same term, so that alone proves nothing.
        is_sound = max(evaluation.lost.values(), default=0) < evaluation.usable
        if is_sound and (value is None or (previous is not None and _agree(value, previous))):
            return value, True
        digits += _SPARE_DIGITS if is_sound and previous is None else digits
        if digits > most + _SPARE_DIGITS:
            return value, False
        previous = value if is_sound else None


def _agree(first: Any, second: Any) -> bool:
    return bool(abs(first - second) <= _AGREEMENT * abs(first))


class _Evaluation:
    """Formulas at one precision, with a running count of the bits that each part has lost."""

    def __init__(self, mp: Any, known: Point) -> None:
        self.mp, self.known, self.usable = mp, dict(known), mp.prec - _SPARE_BITS
        self.lost: dict[sympy.Basic, Any] = {}

    def __call__(self, node: Any) -> Any:
        if node not in self.known:
            self.known[node] = self._computed(node)
        return self.known[node]

    def _computed(self, node: Any) -> Any:
        mp = self.mp
        if isinstance(node, sympy.logic.boolalg.BooleanAtom):
            return bool(node)
        if node.is_Atom:
            if not node.is_finite:
                raise ArithmeticError
            return mp.j if node is sympy.I else mp.make_mpf(node._as_mpf_val(mp.prec))
        if node.is_Piecewise:
            taken = next((value for value, when in node.args if self(when)), sympy.nan)
            value, self.lost[node] = self(taken), self.lost.get(taken, 0)
            return value
        parts = [self(argument) for argument in node.args]
        if node.is_Relational:
            return COMPARISONS[node.rel_op](*parts)
        value = mp.fsum(parts) if node.is_Add else self._applied(node, parts)
        own = max(self._condition(node, parts, value), 0)
        self.lost[node] = own + max(self.lost.get(argument, 0) for argument in node.args)
        if own >= self.usable and (node.is_Add or isinstance(node, WAVES)):
            # Only rounding noise is left, as of sin(pi) or tan(pi/2).
            if not node.is_Add and abs(value) > 1:
                raise ZeroDivisionError
            return mp.zero
        return value

    def _applied(self, node: sympy.Expr, parts: list[Any]) -> Any:
        name = type(node).__name__
        is_arithmetic = name in ("Mul", "Abs", "log")
        if not is_arithmetic and any(abs(part) > 1e300 for part in parts[name == "Pow" :]):
            raise OverflowError  # mpmath would need as many digits as the argument is large
        value = (_FUNCTIONS.get(name) or getattr(self.mp, _MPMATH_NAMES.get(name, name)))(*parts)
        leaves_reals = _is_complex(value) and not any(map(_is_complex, parts))
        if (leaves_reals and not node.is_number) or not self.mp.isfinite(value):
            raise ArithmeticError
        return value

    def _condition(self, node: sympy.Expr, parts: list[Any], value: Any) -> Any:
        """Roughly the condition number of one operation, in bits."""
        bits = self.mp.mag
        if not value and (not any(parts) or all(part.is_Atom for part in node.args)):
            return 0
        if node.is_Add:
            return max(map(bits, parts)) - bits(value)
        if isinstance(node, WAVES) and parts[0] and not _is_complex(value):
            return bits(parts[0]) + abs(bits(value))
        if isinstance(node, sympy.log | sympy.acos | sympy.acosh):
            return -bits(value) * (1 if node.func is sympy.log else 2)
        return bits(parts[1]) if node.is_Pow else 0
