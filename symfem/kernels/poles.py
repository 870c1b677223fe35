"""The poles of a formula in its unknowns, and where a straight step first meets one.

Beyond the domain of a root or a logarithm a kernel has no finite value, and says so. Beyond a pole
it has one, so Newton's method would go on there and find a solution of another problem.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from ..language.symbols import Jet
from .cancellation import DENOMINATORS
from .kernel import Kernel, Lookup
from .limit import many_digits

_POINTS_EXAMINED = 6


@lru_cache(maxsize=256)
def poles_of(kernel: Kernel) -> tuple[Pole, ...]:
    found = {d for formula in kernel.formulas for d in _denominators(formula)}
    return tuple(Pole(d, kernel) for d in sorted(found, key=sympy.default_sort_key))


def _denominators(formula: sympy.Expr) -> Iterator[sympy.Expr]:
    """Formulas in the unknowns that change sign wherever this one may be infinite."""
    for node in formula.atoms(sympy.Pow, sympy.log, *DENOMINATORS):
        inner = node.args[0]
        if not inner.has(Jet):
            continue
        if node.func in DENOMINATORS:
            yield from _factors(DENOMINATORS[node.func](inner))
        elif node.is_Pow and node.exp.is_integer and node.exp.is_negative:
            yield from _factors(inner)
        elif node.is_Pow and not node.exp.is_number:
            for factor in _factors(inner):
                yield sympy.Piecewise((factor, sympy.re(node.exp) < 0), (1, True))
        elif not node.is_Pow or node.exp.is_negative:
            # Where the argument itself changes sign, the kernel has no value.
            yield from (factor for factor in _factors(inner) if factor != inner)


def _factors(formula: sympy.Expr) -> Iterator[sympy.Expr]:
    if formula.is_Mul:
        for factor in formula.args:
            yield from _factors(factor)
    elif isinstance(formula, sympy.Abs) or (formula.is_Pow and formula.exp.is_positive):
        yield from _factors(formula.args[0])
    elif formula.has(Jet) and not formula.is_nonnegative:
        yield formula


class Pole:
    """The zeros of `denominator`, at which a kernel may be infinite."""

    def __init__(self, denominator: sympy.Expr, kernel: Kernel) -> None:
        self.denominator = denominator
        self.terms = [f for f in kernel.formulas if denominator in _denominators(f)]
        # A step can pass any number of a wave's zeros, so its half periods are counted instead.
        self._is_wave = isinstance(denominator, sympy.sin | sympy.cos)
        signal = denominator
        if self._is_wave:
            signal = denominator.args[0] / sympy.pi + (
                sympy.S.Half if denominator.func is sympy.cos else 0
            )
        known = dict(zip(kernel.symbols, kernel.inputs, strict=True))
        used = sympy.Tuple(denominator, *self.terms).free_symbols
        self._symbols = [symbol for symbol in known if symbol in used]
        self.inputs = [known[symbol] for symbol in self._symbols]
        self._signal = Kernel([signal], kernel.frame, kernel.components)

    def first_met(self, before: Lookup, after: Lookup, within: float = np.inf) -> float:
        """The share of the step at which a term is first infinite, or else `within`."""
        points, shares = self._zeros(before, after)
        is_met = len(shares) and shares.min() < within
        return (
            shares.min() if is_met and self._is_infinite(before, after, points, shares) else within
        )

    @np.errstate(all="ignore")
    def _zeros(self, before: Lookup, after: Lookup) -> tuple[np.ndarray, np.ndarray]:
        """The points at which the denominator vanishes on the way, and the share of the step."""
        ends = {needed: (before(needed), after(needed)) for needed in self._signal.inputs}
        start = self._signal.unchecked(before)[0]

        def side(share: Any) -> Any:
            """Positive on the side of the start."""
            value = self._signal.unchecked(
                lambda n: _between(*ends[n], share) if n in ends else before(n)
            )[0]
            if self._is_wave:
                return (value - np.floor(start)) * (np.floor(start) + 1 - value)
            return value * np.sign(start)

        # A step may pass two zeros; the lowest point of a parabola then lies between them.
        first, middle, last = side(0.0), side(0.5), side(1.0)
        lowest = np.clip((3 * first - 4 * middle + last) / (4 * (first - 2 * middle + last)), 0, 1)
        high = np.where(side(lowest) < 0, lowest, np.where(last < 0, 1.0, np.nan))
        crosses = np.isfinite(high) & (first > 0)
        if not crosses.any():
            return crosses, np.zeros(0)
        ends = {needed: (_at(a, crosses), _at(b, crosses)) for needed, (a, b) in ends.items()}
        start, high = _at(start, crosses), high[crosses]
        low = np.zeros_like(high)
        while (high - low > 1e-6 * high + 1e-300).any():
            share = np.where(low > 0, (low + high) / 2, high / 16)
            is_short = side(share) > 0
            low, high = np.where(is_short, share, low), np.where(is_short, high, share)
        return crosses, low

    def _is_infinite(
        self, before: Lookup, after: Lookup, points: np.ndarray, shares: np.ndarray
    ) -> bool:
        """Whether a term grows without bound at some of these zeros.

        It does not in a branch that is not taken, or if the singularity is removable.
        """
        chosen = np.unique(np.linspace(0, len(shares) - 1, _POINTS_EXAMINED).astype(int))
        ends = np.array([[_at(end(n), points) for n in self.inputs] for end in (before, after)])
        return any(self._grows(ends[..., k], shares[k]) for k in (shares.argmin(), *chosen))

    def _grows(self, ends: np.ndarray, share: float) -> bool:
        """In many digits, since rounding makes a removable singularity look like a pole."""
        context = many_digits(200)
        denominator, terms = (
            _in_context(context, formula, tuple(self._symbols))
            for formula in (self.denominator, sympy.Tuple(*self.terms))
        )
        pairs = [(context.mpf(float(a)), context.mpf(float(b))) for a, b in ends.T]

        def along(function: Callable[..., Any]) -> Callable[[Any], Any]:
            return lambda s: function(*(a + s * (b - a) for a, b in pairs))

        try:
            zero = context.findroot(
                along(denominator), (share, share * (1 + 1e-6)), verify=False, maxsteps=20
            )
            values = [along(terms)(zero * (1 - context.mpf(10) ** -n)) for n in (20, 30, 40)]
        except (ArithmeticError, TypeError, ValueError, NameError):
            return True
        return any(
            abs(nearest - near) > 0.9 * abs(near - far) + 1e-30 * abs(far)
            for far, near, nearest in zip(*values, strict=True)
        )


@lru_cache(maxsize=256)
def _in_context(
    context: Any, formula: sympy.Basic, symbols: tuple[sympy.Symbol, ...]
) -> Callable[..., Any]:
    names = {name: getattr(context, name) for name in dir(context) if name[0] != "_"}
    renamed = {s: sympy.Symbol(f"_a{k}", **s.assumptions0) for k, s in enumerate(symbols)}
    return sympy.lambdify(
        list(renamed.values()), formula.xreplace(renamed), [names, "mpmath"], docstring_limit=0
    )


def _between(before: Any, after: Any, share: Any) -> Any:
    return before if np.asarray(before).dtype == bool else before + share * (after - before)


def _at(values: Any, points: np.ndarray) -> np.ndarray:
    return np.broadcast_to(values, points.shape)[points]
