"""Extended-range arithmetic on arrays: a double for the digits, and another for the power of two.

It carries a formula such as `cosh(1000x)/cosh(1000y)` past the overflow of its parts.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import sympy
from scipy import special

from .limit import WAVES
from .printer import compiled

_LOG_2 = np.log(2.0)
_RANGE = 1000  # powers of two within which a double has all its digits
_ROUNDING = 2 * np.finfo(float).eps
_LIKE_THEIR_ARGUMENT = ("sin", "tan", "sinh", "tanh", "asin", "atan", "asinh", "atanh")


class Extended(NamedTuple):
    """`mantissa * 2**exponent`. The exponent of zero is -inf."""

    mantissa: Any
    exponent: Any

    def double(self) -> Any:
        return _shifted(self.mantissa, self.exponent)

    def fits(self) -> Any:
        return (abs(self.exponent) < _RANGE) | (self.mantissa == 0)


def extended(value: Any, exponent: Any = 0.0) -> Extended:
    value = np.asarray(value) + 0.0
    shift = np.frexp(abs(value))[1]
    exponent = np.where(value == 0, -np.inf, np.where(np.isfinite(value), exponent + shift, 0.0))
    return Extended(_shifted(value, -shift), exponent)


def _shifted(value: Any, exponent: Any) -> Any:
    if np.iscomplexobj(value):
        return _shifted(value.real, exponent) + 1j * _shifted(value.imag, exponent)
    return np.ldexp(value, np.fmin(np.fmax(exponent, -5000), 5000).astype(np.intc))


def where(condition: Any, first: Extended, second: Extended) -> Extended:
    return Extended(*(np.where(condition, a, b) for a, b in zip(first, second, strict=True)))


def product(factors: Sequence[Extended]) -> Extended:
    return reduce(lambda a, b: extended(a.mantissa * b.mantissa, a.exponent + b.exponent), factors)


def _aligned(parts: Sequence[Extended]) -> tuple[list[Any], Any]:
    """The mantissas under one common exponent."""
    top = reduce(np.maximum, (part.exponent for part in parts))
    return [_shifted(part.mantissa, part.exponent - top) for part in parts], top


def total(terms: Sequence[Extended]) -> Extended:
    mantissas, top = _aligned(terms)
    return extended(sum(mantissas), top)


def difference(first: Extended, second: Extended) -> Extended:
    return total([first, Extended(-second.mantissa, second.exponent)])


def _exp(z: Any, factor: Any = 1.0) -> Extended:
    twos = np.where(np.isfinite(z), np.rint(z.real / _LOG_2), 0.0)
    rest = np.where(abs(twos) < 2**52, z - twos * _LOG_2, z - z.real)
    return extended(factor * np.exp(rest), twos)


def _log(z: Extended) -> Any:
    return np.log(z.mantissa) + np.where(z.mantissa == 0, 0.0, z.exponent) * _LOG_2


def _power(base: Extended, exponent: Any) -> Extended:
    size = Extended(abs(base.mantissa), base.exponent)
    general = _exp(exponent * _log(size), np.sign(base.mantissa) ** exponent)
    is_regular = np.isfinite(_log(size))
    return where(is_regular, general, extended(base.mantissa**exponent))


def _hyperbolic(z: Any, sign: int, power: int) -> Extended:
    return _power(total([_exp(z, 0.5), _exp(-z, sign / 2)]), power)


def _erfc(z: Any) -> Extended:
    return where(z.real > 0, _exp(-z * z, special.erfcx(z)), extended(special.erfc(z)))


# Each is asked only where its argument is a double and its value is not.
_SCALED: dict[str, Callable[..., Extended]] = {
    "exp": _exp,
    "cosh": lambda z: _hyperbolic(z, 1, 1),
    "sech": lambda z: _hyperbolic(z, 1, -1),
    "sinh": lambda z: _hyperbolic(z, -1, 1),
    "csch": lambda z: _hyperbolic(z, -1, -1),
    "erfc": _erfc,
    "besseli": lambda order, z: _exp(abs(z.real), special.ive(order, z)),
    "besselk": lambda order, z: _exp(-z, special.kve(order, z)),
}


def is_zero_or_pole(wave: Any, angle: Any) -> Any:
    """Whether only the angle's rounding keeps a trigonometric function off a zero or a pole."""
    size, rounding = abs(wave), _ROUNDING * abs(angle)
    return ((size < rounding) | (size * rounding > 1)) & (rounding < 1e-10) & (wave.imag == 0)


def apply(function: Any, arguments: Sequence[Extended]) -> Extended:
    """A SymPy function or `Pow`: in doubles where those suffice, so that they agree to the bit."""
    name, first = function.__name__, arguments[0]
    if name in ("Max", "Min"):
        return reduce(lambda a, b: _extreme(a, b, 1 if name == "Max" else -1), arguments)
    symbols = sympy.symbols(f"z:{len(arguments)}", seq=True)
    in_doubles = compiled((function(*symbols, evaluate=False),), symbols)
    if name in ("Abs", "re", "im", "conjugate"):
        return extended(in_doubles(first.mantissa)[0], first.exponent)
    if name == "atan2":
        return extended(in_doubles(*_aligned(arguments)[0])[0])
    doubles = list(map(_signed_double, arguments))
    if name in ("sign", "arg", "Heaviside"):
        doubles[0] = first.mantissa
    plain = extended(in_doubles(*doubles)[0])
    if function in WAVES:
        value = plain.double()
        exact = np.copysign(np.where(abs(value) < 1, 0.0, np.inf), value.real)
        plain = where(is_zero_or_pole(value, doubles[0]), extended(exact), plain)
    is_sound = first.fits() & (abs(plain.exponent) < _RANGE) & np.isfinite(plain.mantissa)
    if is_sound.all():
        return plain
    if name == "Pow":
        plain = where(is_sound, plain, _power(first, doubles[1]))
    elif name == "log":
        plain = where(is_sound, plain, extended(_log(first)))
    elif name in _SCALED:
        plain = where(is_sound, plain, _SCALED[name](*doubles))
    if name in ("asinh", "acosh"):
        side = np.where(first.mantissa.real < 0, -1.0, 1.0) if name == "asinh" else 1.0
        far = side * _log(Extended(side * first.mantissa, first.exponent + 1))
        plain = where(first.exponent >= _RANGE, extended(far), plain)
    if name in _LIKE_THEIR_ARGUMENT:
        plain = where(first.exponent <= -_RANGE, first, plain)
    return plain


def _signed_double(z: Extended) -> Any:
    """What underflows keeps its side of 0, on which `acot`, `floor` and `0^z` depend."""
    return _shifted(z.mantissa, np.maximum(z.exponent, -1072))


def _extreme(first: Extended, second: Extended, sign: int) -> Extended:
    wins = (sign * difference(first, second).mantissa >= 0) | np.isnan(first.mantissa)
    return where(wins, first, second)
