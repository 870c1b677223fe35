"""The shapes that manufactured solutions are made of. Each stays between about -1 and 1."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import sympy
from sympy import Rational


@dataclass(frozen=True)
class Axis:
    coordinate: sympy.Symbol
    low: sympy.Expr
    length: sympy.Expr
    kind: Literal["plain", "periodic", "radial"] = "plain"

    @property
    def share(self) -> sympy.Expr:
        """From 0 to 1 over the domain. What is smooth in r² is smooth on the axis."""
        share = (self.coordinate - self.low) / self.length
        return share**2 if self.kind == "radial" else share


def _turn(values: Sequence[int], k: int, denominator: int) -> sympy.Expr:
    return Rational(values[k % len(values)], denominator)


def wave(axes: Sequence[Axis], variant: int, clock: sympy.Expr | None) -> sympy.Expr:
    """A slanted wave and a slope that runs another way: it is no eigenmode, and not symmetric.

    `clock` is the time in periods of interest. The shape stays bounded however long it runs.
    """
    phase, growth = _turn((5, 2, 11, 4, 13, 3, 10), variant, 5), sympy.S.Zero
    for k, axis in enumerate(axes):
        if axis.kind == "periodic":
            angle = 2 * sympy.pi * axis.share
            phase += angle * (-1) ** k
            growth += sympy.cos(angle + _turn((1, 4, 2), variant + k, 2)) / 3
        else:
            numbers = (6, 5, 7) if len(axes) == 1 else (5, -4, 3, 4, -5)
            phase += _turn(numbers, variant + k, 3 if axis.kind == "radial" else 2) * axis.share
            growth += _turn((2, 3, -2, -3), variant + k, 2 + len(axes)) * axis.share
    slope = sympy.exp(growth) / 3 * (-1) ** (variant + 1)
    if clock is None:
        return sympy.Rational(2, 3) * sympy.sin(phase) + slope / 2
    swell = sympy.cos(_turn((3, 5, 2), variant, 2) * clock + Rational(1, 3))
    return (
        Rational(2, 3) * sympy.sin(phase + _turn((4, 3, 5), variant, 2) * clock) + slope * swell / 2
    )


def ramp(start: sympy.Expr, end: sympy.Expr, clock: sympy.Expr, order: int) -> sympy.Expr:
    """From one shape to another while the clock runs to 1, with a derivative of that order."""
    share = clock if order < 2 else (clock + clock**2) / 2
    return start * (1 - share) + end * share


def polynomial(axes: Sequence[Axis], degree: int, variant: int) -> sympy.Expr:
    """Of this degree at most, with every monomial that periodicity and the axis allow."""
    free = [axis for axis in axes if axis.kind == "plain" or (axis.kind == "radial" and degree > 1)]
    total = _turn((1, -1, 2), variant, 5)
    for power in range(1, degree + 1):
        fitting = [a for a in free if a.kind == "plain" or 2 * power <= degree]
        slopes = (_turn((3, -2, 4, -3, 2), variant + power + k, 4) for k in range(len(fitting)))
        line = sympy.Add(*(s * a.share for s, a in zip(slopes, fitting, strict=True)))
        total += line**power / (power + len(axes))
    return total


def flat_at(signals: Sequence[sympy.Expr]) -> sympy.Expr:
    """A factor that vanishes, with three derivatives, wherever one of the signals does."""
    return sympy.Mul(*(signal**4 for signal in signals))
