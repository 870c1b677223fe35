"""The shapes that manufactured solutions are made of: waves, ramps and polynomials."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import sympy
from sympy import Rational

from .discontinuities import periodic_pairs
from .sampling import Sampler
from .scaling import round_number

Bounds = Sequence[tuple[sympy.Expr, sympy.Expr]] | None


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


def _cycled(values: Sequence[int], k: int, denominator: int) -> sympy.Expr:
    return Rational(values[k % len(values)], denominator)


def wave(axes: Sequence[Axis], variant: int, clock: sympy.Expr | None) -> sympy.Expr:
    """An oblique sine plus an exponential along another direction: no eigenmode, no symmetry.

    `clock` is the time in periods of interest. Like every shape, it stays within about ±1.
    """
    phase, growth = _cycled((5, 2, 11, 4, 13, 3, 10), variant, 5), sympy.S.Zero
    for k, axis in enumerate(axes):
        if axis.kind == "periodic":
            angle = 2 * sympy.pi * axis.share
            phase += angle * (-1) ** k
            growth += sympy.cos(angle + _cycled((1, 4, 2), variant + k, 2)) / 3
        else:
            numbers = (6, 5, 7) if len(axes) == 1 else (5, -4, 3, 4, -5)
            phase += _cycled(numbers, variant + k, 3 if axis.kind == "radial" else 2) * axis.share
            growth += _cycled((2, 3, -2, -3), variant + k, 2 + len(axes)) * axis.share
    slope = sympy.exp(growth) / 3 * (-1) ** (variant + 1)
    if clock is None:
        return sympy.Rational(2, 3) * sympy.sin(phase) + slope / 2
    swell = sympy.cos(_cycled((3, 5, 2), variant, 2) * clock + Rational(1, 3))
    phase += _cycled((4, 3, 5), variant, 2) * clock
    return Rational(2, 3) * sympy.sin(phase) + slope * swell / 2


def ramp(start: sympy.Expr, end: sympy.Expr, clock: sympy.Expr, order: int) -> sympy.Expr:
    """Interpolation from `start` to `end` as `clock` runs to 1, by a polynomial of `order`."""
    share = clock if order < 2 else (clock + clock**2) / 2
    return start * (1 - share) + end * share


def polynomial(axes: Sequence[Axis], degree: int, variant: int) -> sympy.Expr:
    """Of this degree at most, with every monomial that periodicity and the axis allow."""
    free = [axis for axis in axes if axis.kind == "plain" or (axis.kind == "radial" and degree > 1)]
    total = _cycled((1, -1, 2), variant, 5)
    for power in range(1, degree + 1):
        fitting = [a for a in free if a.kind == "plain" or 2 * power <= degree]
        slopes = (_cycled((3, -2, 4, -3, 2), variant + power + k, 4) for k in range(len(fitting)))
        line = sympy.Add(*(s * a.share for s, a in zip(slopes, fitting, strict=True)))
        total += line**power / (power + len(axes))
    return total


def axes_of(sampler: Sampler, bounds: Bounds) -> list[Axis]:
    if not sampler.dim:
        return []
    shifts = [s.after.x[0] - s.before.x[0] for s in periodic_pairs(sampler, 1.0)]
    axes = []
    for k, x in enumerate(sampler.strong.frame.coordinates):
        along = sampler.mesh.points[:, k]
        periods = [abs(shift[k]) for shift in shifts if abs(shift[k]) > 1e-6 * np.ptp(along)]
        low, high = bounds[k] if bounds else _round_bounds(along.min(), along.max())
        if periods:
            length = high - low if bounds else round_number(min(periods), 8)
            axes.append(Axis(x, low, length, "periodic"))
        elif k == 0 and len(sampler.axis):
            axes.append(Axis(x, sympy.S.Zero, high, "radial"))
        else:
            axes.append(Axis(x, low, high - low))
    return axes


def _round_bounds(low: float, high: float) -> tuple[sympy.Expr, sympy.Expr]:
    """Short numbers near those of a mesh."""
    unit = Rational(10) ** int(np.floor(np.log10(high - low))) / 2
    return round(low / float(unit)) * unit, round(high / float(unit)) * unit
