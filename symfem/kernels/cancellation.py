"""Finding the points beside a removable singularity at which doubles lose their digits.

A node that misses 0 by rounding gives 0 for `(1 - cos(x))/x^2`, and nothing looks amiss.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from ..language.symbols import Jet
from .careful import MOST_LIMITS
from .limit import precise_value
from .printer import compiled

_NEAR, _CANCELLED = 1e-2, 1e-5


class CancellationGuard:
    """Computes a formula with many digits where a sum in it cancels close to a divisor's zero."""

    def __init__(self, formula: sympy.Basic, variables: Sequence[sympy.Symbol]) -> None:
        self.formula, self.variables = formula, variables
        self.symbols = tuple(sorted(formula.free_symbols, key=sympy.default_sort_key))
        bases = (p.base for p in formula.atoms(sympy.Pow) if p.exp.is_negative)
        self.divisors = tuple(b for b in bases if b.has(*variables) and not b.is_positive)
        self.is_needed = bool(self.divisors) and formula.has(sympy.Add) and not formula.has(Jet)

    @np.errstate(all="ignore")
    def mended(self, value: Any, known: dict[sympy.Symbol, Any]) -> Any:
        chosen = np.array(self._is_near_zero(known) & np.isfinite(value))
        if not chosen.any():
            return value
        points = [np.broadcast_to(known[s], chosen.shape)[chosen] for s in self.symbols]
        lost = self._cancels(points)
        if not 0 < np.count_nonzero(lost) <= MOST_LIMITS:
            return value
        rows = zip(*(column[lost].tolist() for column in points), strict=True)
        found = np.array(
            [precise_value(self.formula, tuple(zip(self.symbols, r, strict=True))) for r in rows]
        )
        chosen[chosen.copy()] = lost
        mended = np.array(value, np.result_type(value, found))
        mended[chosen] = np.where(np.isnan(found), mended[chosen], found)
        return mended[()]

    def _is_near_zero(self, known: dict[sympy.Symbol, Any]) -> Any:
        """Whether a short step changes a divisor by more than its size."""
        function = compiled(self.divisors, self.symbols)
        here = [known[s] for s in self.symbols]
        beside = (
            v + _NEAR * (k + 1) ** 0.5 if s in self.variables else v
            for k, (s, v) in enumerate(zip(self.symbols, here, strict=True))
        )
        pairs = zip(function(*here), function(*beside), strict=True)
        return sum(~(abs(a) > abs(b - a)) for a, b in pairs) > 0

    def _cancels(self, points: list[np.ndarray]) -> np.ndarray:
        sums = [node.args for node in self.formula.atoms(sympy.Add) if node.has(*self.variables)]
        sums += [(node.args[0], sympy.S.NegativeOne) for node in self.formula.atoms(sympy.log)]
        flat = tuple(term for terms in sums for term in terms)
        values, lost = iter(compiled(flat, self.symbols)(*points)), np.zeros(len(points[0]), bool)
        for terms in sums:
            parts = [next(values) for _ in terms]
            lost |= abs(sum(parts)) < _CANCELLED * sum(map(abs, parts))
        return lost
