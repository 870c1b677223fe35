"""Closed forms of the moments of a function on the reference cell, each checked by quadrature."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from functools import lru_cache, reduce
from itertools import cycle
from math import prod
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy

from ...base.time_limit import within
from ...elements.cell import ReferenceCell
from ...elements.finite_element import REFERENCE_COORDINATES
from ...language.generic import generic_values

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
_MOST_WAVES = 16
_ZERO, _ONE, _HALF = sympy.S.Zero, sympy.S.One, sympy.S.Half


class Moments:
    """Finds `∫ kernel ξᵃ ηᵇ`, and remembers what it found and what it has left to spend."""

    def __init__(self) -> None:
        self.seconds, self.effort = SEARCH_SECONDS, _MOST_EFFORT
        self.known: dict[tuple[sympy.Expr, tuple[int, ...], ReferenceCell], sympy.Expr | None] = {}
        self.antiderivatives: dict[sympy.Expr, sympy.Expr | None] = {}

    def __call__(
        self,
        kernel: sympy.Expr,
        powers: tuple[int, ...],
        position: tuple[sympy.Expr, ...],
        cell: ReferenceCell,
    ) -> sympy.Expr | None:
        """None if no closed form is found, or the one found fails its check."""
        if (key := (kernel, powers, cell)) not in self.known:
            self.effort -= _EFFORT[len(powers)]
            is_tried = self.effort >= 0 and _is_elementary(kernel)
            found = self.find(kernel, powers, position, cell) if is_tried else None
            is_good = found is not None and _agrees(found, kernel, powers, cell)
            self.known[key] = found if is_good else None
        return self.known[key]

    def find(
        self,
        kernel: sympy.Expr,
        powers: tuple[int, ...],
        position: tuple[sympy.Expr, ...],
        cell: ReferenceCell,
    ) -> sympy.Expr | None:
        variables = REFERENCE_COORDINATES[: len(powers)]
        try:
            monomial = prod(map(pow, variables, powers))
            return wave_integral(as_waves(kernel, variables), monomial, variables, cell.is_simplex)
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


def _agrees(
    closed: sympy.Expr, kernel: sympy.Expr, powers: tuple[int, ...], cell: ReferenceCell
) -> bool:
    """At every probe where quadrature converges, of which there must be one."""
    verdicts = []
    for values in _probes(kernel.free_symbols | closed.free_symbols):
        with np.errstate(all="ignore"):
            coarse, fine = (
                _terms(kernel, powers, values, *_rule(cell, n)) for n in _POINTS[len(powers)]
            )
            total, tolerance = fine.sum(), _TOLERANCE * abs(fine).sum()
            if np.isfinite(total) and abs(coarse.sum() - total) <= tolerance:
                number = closed.xreplace(values).evalf(17)
                is_close = number.is_finite and abs(complex(number) - total) <= tolerance
                verdicts.append(bool(is_close))
    return bool(verdicts) and all(verdicts)


def _probes(symbols: set[sympy.Symbol]) -> Iterator[_Values]:
    """Small and large values, and negative ones wherever a symbol may be that."""
    symbols = symbols - set(REFERENCE_COORDINATES)
    for seed, (largest, signs) in enumerate(_PROBES if symbols else _PROBES[:1]):
        pairs = zip(generic_values(symbols, seed).items(), cycle(signs))
        yield {
            s: size * largest * 2 / 3 * (1 if s.is_positive else sign) for (s, size), sign in pairs
        }


def _terms(
    kernel: sympy.Expr,
    powers: tuple[int, ...],
    values: _Values,
    points: list[np.ndarray],
    weights: np.ndarray,
) -> np.ndarray:
    """Those of the quadrature's sum."""
    inputs = dict(zip(REFERENCE_COORDINATES, points, strict=False))
    inputs |= {symbol: np.array(float(value)) for symbol, value in values.items()}
    return weights * _evaluated(kernel, inputs) * prod(map(pow, points, powers))


@lru_cache(maxsize=6)
def _rule(cell: ReferenceCell, count: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Gauss points on a cube, collapsed for a simplex; in 1D crowded towards singular ends."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    dim, s, w = cell.dim, (nodes + 1) / 2, weights / 2
    if dim == 1:
        s, w = s**3 * (10 - 15 * s + 6 * s**2), w * 30 * s**2 * (1 - s) ** 2
    points, total, room = [], np.ones(1), np.ones(1)
    for index in np.indices((count,) * dim).reshape(dim, -1):
        points.append(room * s[index])
        total, room = total * room * w[index], room * (1 - s[index] * cell.is_simplex)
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
    values = np.ravel(parts[0])
    return np.array([complex(function(z)) if np.isfinite(z) else np.nan for z in values])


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
    is_polynomial = argument.is_polynomial(*variables)
    if not is_polynomial or any(argument.diff(s).has(*variables) for s in variables):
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
    waves: list[Wave], monomial: sympy.Expr, variables: Sequence[sympy.Symbol], is_simplex: bool
) -> sympy.Expr:
    """Of the waves times a monomial, over the reference cell."""
    waves = [wave._replace(even=wave.even * monomial, odd=wave.odd * monomial) for wave in waves]
    for k in reversed(range(len(variables))):
        primitives = [_antiderivative(wave, variables[k], len(variables) > 1) for wave in waves]
        ends = ((1 - sympy.Add(*variables[:k]) * int(is_simplex), 1), (_ZERO, -1))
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
