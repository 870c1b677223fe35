"""Exact numbers from typed digits, and the limits on their size and on that of a formula."""

from __future__ import annotations

import math
import numbers
from decimal import Decimal
from fractions import Fraction
from typing import Any

import sympy
from mpmath.libmp import NoConvergence

from ..base import limits
from ..base.errors import ProblemError

_NOT_FINITE = (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo)


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Number) and not isinstance(value, bool)


def from_digits(text: str) -> sympy.Rational:
    """`0.1` is 1/10, not the nearest double."""
    mantissa, _, exponent = text.lower().partition("e")
    if len(mantissa) > limits.NUMBER_DIGITS:
        raise ProblemError(f"this number has more than the limit of {limits.NUMBER_DIGITS} digits.")
    if len(exponent) > 6 or abs(int(exponent or 0)) > limits.NUMBER_DIGITS:
        raise _out_of_range()
    return checked(sympy.Rational(*Fraction(text).as_integer_ratio()))


def exact_number(value: Any) -> sympy.Expr:
    """A Python, NumPy or SymPy number; a float counts as the decimal that it prints as."""
    if isinstance(value, numbers.Rational):
        return checked(sympy.Rational(int(value.numerator), int(value.denominator)))
    if isinstance(value, numbers.Real | Decimal):
        if not math.isfinite(value):
            raise ProblemError(f"{value} is not a finite number.")
        return from_digits(repr(float(value)))
    return exact_number(value.real) + sympy.I * exact_number(value.imag)


def nearest_double(number: sympy.Expr) -> complex:
    """`complex(number)` rounds twice, and so makes 1.9999999999999998e-05 of 2e-5."""
    return complex(float(number)) if number.is_Rational else complex(number.evalf(40))


def _out_of_range() -> ProblemError:
    return ProblemError(
        f"this number is beyond the limits of 1e-308 and {limits.LARGEST_NUMBER:g}."
    )


def _bits(number: sympy.Rational) -> int:
    return int(max(number.p.bit_length(), number.q.bit_length()))


def checked(expression: sympy.Expr) -> sympy.Expr:
    """The expression, unless its numerical factor is infinite or beyond the range of a double."""
    if any(factor in _NOT_FINITE for factor in sympy.Mul.make_args(expression)):
        raise ProblemError("this has no finite value: it divides by zero or is undefined.")
    factor = expression.as_coeff_Mul()[0]
    if factor.is_Rational and _bits(factor) > 1000:
        too_long, largest = _bits(factor) > limits.EXACT_NUMBER_BITS, limits.LARGEST_NUMBER
        if too_long or not 1 / largest <= abs(Fraction(factor.p, factor.q)) <= largest:
            raise _out_of_range()
    return expression


def power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    if base is sympy.E:
        return apply(sympy.exp, exponent)
    if exponent.is_number and magnitude(exponent) > limits.EXPONENT:
        raise ProblemError(f"this exponent is beyond the limit of {limits.EXPONENT}.")
    if exponent.is_Rational:
        bits = max(map(_bits, base.as_coeff_Mul()[0].atoms(sympy.Rational)), default=0)
        if bits * abs(exponent) > limits.EXACT_NUMBER_BITS:
            raise _out_of_range()
        if base.is_Rational and not exponent.is_Integer and (bits > 200 or exponent.q > 100):
            # SymPy would factorise the base, and raise each prime to the numerator.
            return checked(sympy.Pow(sympy.Float(base, 30), exponent))
    result = checked(base**exponent)
    if result.is_Pow and result.exp.is_Rational and abs(result.exp) > limits.EXPONENT:
        raise ProblemError(f"this exponent is beyond the limit of {limits.EXPONENT}.")
    return _within_range(result)


class erfc(sympy.erfc):
    """SymPy's own turns `erfc(-z)` into `2 - erfc(z)`, which has no digits left for z below -6."""

    @classmethod
    def eval(cls, argument: sympy.Expr) -> sympy.Expr | None:
        return None if argument.could_extract_minus_sign() else sympy.erfc(argument)


def apply(function: Any, *arguments: sympy.Expr) -> sympy.Expr:
    """A SymPy function's value, within the same limits."""
    if function in (sympy.exp, sympy.sinh, sympy.cosh, sympy.erfi):
        # exp(n*log(2)) would become the integer 2^n.
        for term in sympy.Add.make_args(arguments[0]):
            number, rest = term.as_coeff_Mul()
            if isinstance(rest, sympy.log) and abs(number) > limits.EXPONENT:
                raise ProblemError(f"this exponent is beyond the limit of {limits.EXPONENT}.")
    if function is sympy.erfc and arguments[0].could_extract_minus_sign():
        function = erfc
    try:
        return _within_range(checked(function(*arguments)))
    except (TypeError, ValueError, ArithmeticError) as error:
        raise ProblemError(f"{function.__name__} cannot take this: {error}.") from None


def magnitude(number: sympy.Expr) -> float:
    try:
        return abs(complex(number))
    except (TypeError, ValueError, ArithmeticError, NoConvergence):
        return math.inf


def _within_range(expression: sympy.Expr) -> sympy.Expr:
    if expression.is_number and not magnitude(expression) <= limits.LARGEST_NUMBER:
        raise _out_of_range()
    return expression


def too_large() -> ProblemError:
    return ProblemError(
        f"Written out and differentiated, a formula is beyond the limits of "
        f"{limits.EXPANDED_SIZE:,} operations, nested {limits.EXPANDED_DEPTH} deep."
    )


class SizeCheck:
    """Measures formulas as trees, at the cost of visiting each shared part once."""

    def __init__(self) -> None:
        self.known: dict[sympy.Basic, tuple[int, int]] = {}

    def __call__(self, expression: sympy.Basic) -> sympy.Basic:
        self.measure(expression)
        return expression

    def measure(self, node: sympy.Basic) -> tuple[int, int]:
        if node not in self.known:
            parts = [self.measure(argument) for argument in node.args]
            size = 1 + sum(size for size, _ in parts)
            depth = 1 + max((depth for _, depth in parts), default=0)
            if size > limits.EXPANDED_SIZE or depth > limits.EXPANDED_DEPTH:
                raise too_large()
            self.known[node] = size, depth
        return self.known[node]
