"""Closed forms of the moments of a function on the reference cell, each checked by quadrature."""

from __future__ import annotations

import time
from collections.abc import Iterator
from functools import lru_cache, reduce
from itertools import cycle
from math import prod
from typing import Any

import mpmath
import numpy as np
import sympy

from ...base.time_limit import within
from ...elements.finite_element import REFERENCE_COORDINATES
from ...language.generic import generic_values
from .waves import NoWave, as_waves, wave_integral

SEARCH_SECONDS = 2.0  # for all the integrals of one call together
# Moments that need no search are counted and not timed, so that every machine finds the same.
_EFFORT, _MOST_EFFORT = {1: 1, 2: 10, 3: 30}, 2000
_LONGEST = 400  # nodes in a formula's tree
_POSITION = sympy.Dummy("x", real=True)
_FUNCTIONS = (
    *(sympy.exp, sympy.log, sympy.sin, sympy.cos, sympy.tan, sympy.sinh, sympy.cosh, sympy.tanh),
    *(sympy.asin, sympy.acos, sympy.atan, sympy.asinh, sympy.acosh, sympy.atanh, sympy.erf),
    *(sympy.cot, sympy.sec, sympy.csc, sympy.coth, sympy.sech, sympy.csch, sympy.erfc),
)
_POINTS = {1: (80, 160), 2: (20, 28), 3: (12, 16)}  # along each axis, of two rules
_PROBES = ((1, (1,)), (4, (1,)), (2, (-1,)), (2, (1, -1)), (2, (-1, 1)))  # largest value, and signs
_TOLERANCE = 1e-7
_Values = dict[sympy.Symbol, sympy.Rational]


class Moments:
    """Finds `∫ kernel ξᵃ ηᵇ`, and remembers what it found and what it has left to spend."""

    def __init__(self) -> None:
        self.seconds, self.effort = SEARCH_SECONDS, _MOST_EFFORT
        self.known: dict[tuple[sympy.Expr, tuple[int, ...]], sympy.Expr | None] = {}
        self.antiderivatives: dict[sympy.Expr, sympy.Expr | None] = {}

    def __call__(
        self, kernel: sympy.Expr, powers: tuple[int, ...], position: tuple[sympy.Expr, ...]
    ) -> sympy.Expr | None:
        """None if no closed form is found, or the one found fails its check."""
        if (kernel, powers) not in self.known:
            self.effort -= _EFFORT[len(powers)]
            is_tried = self.effort >= 0 and _is_elementary(kernel)
            found = self.find(kernel, powers, position) if is_tried else None
            is_good = found is not None and _agrees(found, kernel, powers)
            self.known[kernel, powers] = found if is_good else None
        return self.known[kernel, powers]

    def find(
        self, kernel: sympy.Expr, powers: tuple[int, ...], position: tuple[sympy.Expr, ...]
    ) -> sympy.Expr | None:
        variables = REFERENCE_COORDINATES[: len(powers)]
        try:
            return wave_integral(
                as_waves(kernel, variables), prod(map(pow, variables, powers)), variables
            )
        except NoWave:
            return self.search(kernel, powers[0], position[0]) if len(position) == 1 else None

    def search(self, kernel: sympy.Expr, power: int, position: sympy.Expr) -> sympy.Expr | None:
        """In x and not in ξ: there SymPy is quicker, and one answer serves every cell."""
        xi = REFERENCE_COORDINATES[0]
        start, end = (position.xreplace({xi: sympy.Integer(k)}) for k in (0, 1))
        length = position.diff(xi)
        in_x, total = kernel.xreplace({xi: (_POSITION - start) / length}), sympy.S.Zero
        for k in range(power + 1):
            if (primitive := self.antiderivative(in_x * _POSITION**k)) is None:
                return None
            change = primitive.xreplace({_POSITION: end}) - primitive.xreplace({_POSITION: start})
            total += sympy.binomial(power, k) * (-start) ** (power - k) * change
        return total / length ** (power + 1)

    def antiderivative(self, integrand: sympy.Expr) -> sympy.Expr | None:
        if integrand not in self.antiderivatives:
            started = time.thread_time()
            self.antiderivatives[integrand] = within(self.seconds, lambda: _by_sympy(integrand))
            self.seconds -= time.thread_time() - started
        return self.antiderivatives[integrand]


def _by_sympy(integrand: sympy.Expr) -> sympy.Expr | None:
    # Positive symbols spare SymPy its case distinctions. The check tries other signs.
    symbols = sorted(integrand.free_symbols - {_POSITION}, key=str)
    positive = {symbol: sympy.Dummy(symbol.name, positive=True) for symbol in symbols}
    found = sympy.integrate(integrand.xreplace(positive), _POSITION)
    if not _is_elementary(found) or (found.has(sympy.I) and not integrand.has(sympy.I)):
        return None
    return found.xreplace({dummy: symbol for symbol, dummy in positive.items()})


def _is_elementary(formula: sympy.Expr) -> bool:
    nodes = list(sympy.preorder_traversal(formula))
    kinds = (sympy.Atom, sympy.Add, sympy.Mul, sympy.Pow, *_FUNCTIONS)
    return len(nodes) < _LONGEST and all(isinstance(node, kinds) for node in nodes)


def _agrees(closed: sympy.Expr, kernel: sympy.Expr, powers: tuple[int, ...]) -> bool:
    """At every probe where quadrature converges, of which there must be one."""
    verdicts = []
    for values in _probes(kernel.free_symbols | closed.free_symbols):
        with np.errstate(all="ignore"):
            coarse, fine = (_terms(kernel, powers, values, n) for n in _POINTS[len(powers)])
            total, tolerance = fine.sum(), _TOLERANCE * abs(fine).sum()
            if np.isfinite(total) and abs(coarse.sum() - total) <= tolerance:
                number = closed.xreplace(values).evalf(17)
                verdicts.append(
                    bool(number.is_finite) and abs(complex(number) - total) <= tolerance
                )
    return bool(verdicts) and all(verdicts)


def _probes(symbols: set[sympy.Symbol]) -> Iterator[_Values]:
    """Small and large values, and negative ones wherever a symbol may be that."""
    symbols = symbols - set(REFERENCE_COORDINATES)
    for seed, (largest, signs) in enumerate(_PROBES if symbols else _PROBES[:1]):
        pairs = zip(generic_values(symbols, seed).items(), cycle(signs))
        yield {
            s: size * largest * 2 / 3 * (1 if s.is_positive else sign) for (s, size), sign in pairs
        }


def _terms(kernel: sympy.Expr, powers: tuple[int, ...], values: _Values, count: int) -> np.ndarray:
    """Those of the quadrature's sum."""
    points, weights = _rule(len(powers), count)
    inputs = dict(zip(REFERENCE_COORDINATES, points, strict=False))
    inputs |= {symbol: np.array(float(value)) for symbol, value in values.items()}
    return weights * _evaluated(kernel, inputs) * prod(map(pow, points, powers))


@lru_cache(maxsize=6)
def _rule(dim: int, count: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Gauss points on a cube that is collapsed to the cell; in 1D crowded towards singular ends."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    s, w = (nodes + 1) / 2, weights / 2
    if dim == 1:
        s, w = s**3 * (10 - 15 * s + 6 * s**2), w * 30 * s**2 * (1 - s) ** 2
    points, total, room = [], np.ones(1), np.ones(1)
    for index in np.indices((count,) * dim).reshape(dim, -1):
        points.append(room * s[index])
        total, room = total * room * w[index], room * (1 - s[index])
    return points, total


def _evaluated(node: sympy.Expr, inputs: dict[sympy.Symbol, Any]) -> Any:
    """Independently of the kernels, and of SymPy's integration."""
    if node.is_Symbol:
        return inputs[node]
    if node.is_number:
        number = np.complex128(node)
        return number if number.imag else number.real
    parts = [_evaluated(argument, inputs) for argument in node.args]
    if node.is_Add or node.is_Mul or node.is_Pow:
        return reduce(np.add if node.is_Add else np.multiply if node.is_Mul else np.power, parts)
    name = type(node).__name__
    if hasattr(np, name):
        return getattr(np, name)(*parts)
    function = getattr(mpmath, name)
    return np.array(
        [complex(function(z)) if np.isfinite(z) else np.nan for z in np.ravel(parts[0])]
    )
