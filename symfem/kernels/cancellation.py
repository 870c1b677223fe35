"""Finding the points beside a removable singularity at which doubles lose their digits.

A node that misses 0 by rounding gives 0 for `(1 - cos(x))/x^2`, and nothing looks amiss.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import sympy

from ..base.errors import warn
from ..language.plain_text import plain_text
from ..language.symbols import Jet
from .careful import MOST_LIMITS
from .limit import WAVES, precise_value
from .printer import compiled

_NEAR, _CANCELLED, _HARMLESS = 1e-2, 1e-5, 1e-8
_MOST_MENDED, _SAMPLES = 10 * MOST_LIMITS, 50
# The function whose zeros are the poles of each of these.
DENOMINATORS = {
    sympy.tan: sympy.cos,
    sympy.sec: sympy.cos,
    sympy.cot: sympy.sin,
    sympy.csc: sympy.sin,
    sympy.coth: sympy.sinh,
    sympy.csch: sympy.sinh,
}


def divisors(formula: sympy.Basic) -> Iterator[sympy.Expr]:
    yield from (p.base for p in formula.atoms(sympy.Pow) if p.exp.is_negative)
    yield from (DENOMINATORS[node.func](*node.args) for node in formula.atoms(*DENOMINATORS))


class CancellationGuard:
    """Computes a formula with many digits where a sum in it cancels close to a divisor's zero."""

    def __init__(self, formula: sympy.Basic, variables: Sequence[sympy.Symbol]) -> None:
        self.formula, self.variables = formula, variables
        self.symbols = tuple(sorted(formula.free_symbols, key=sympy.default_sort_key))
        found = () if formula.has(Jet) else divisors(formula)
        self.divisors = tuple(d for d in found if d.has(*variables) and not d.is_positive)
        self.sums = list(self._sums()) if self.divisors else []
        self.is_needed = bool(self.sums)

    def _sums(self) -> Iterator[tuple[sympy.Expr, ...]]:
        """The terms of each sum, with those that a logarithm, a power or a wave implies."""
        for node in self.formula.atoms(sympy.Add, sympy.log, sympy.Pow):
            if node.is_Add and node.has(*self.variables):
                yield node.args
            elif node.args[0].has(*self.variables) and not (node.is_Pow and node.exp.is_number):
                yield node.args[0], sympy.S.NegativeOne
        for wave in sympy.Tuple(*self.divisors).atoms(*WAVES):
            yield wave.args[0], -wave.args[0], wave  # it is known to the rounding of its angle

    @np.errstate(all="ignore")
    def mended(self, value: Any, known: dict[sympy.Symbol, Any]) -> Any:
        chosen = np.array(self._is_near_zero(known) & np.isfinite(value))
        if not chosen.any():
            return value
        points = [np.broadcast_to(known[s], chosen.shape)[chosen] for s in self.symbols]
        left = self._left_of_sums(points)
        if not (lost := left < _CANCELLED).any():
            return value
        chosen[chosen.copy()] = lost
        points, mended = [column[lost] for column in points], np.array(value)
        _, firsts, inverse = np.unique(
            np.column_stack(points), axis=0, return_index=True, return_inverse=True
        )
        found = self._improved(
            mended[chosen][firsts], [column[firsts] for column in points], left[lost][firsts]
        )
        mended = mended.astype(np.result_type(mended, found))
        mended[chosen] = found[inverse.ravel()]
        return mended[()]

    def _improved(self, rough: np.ndarray, points: list[np.ndarray], left: np.ndarray) -> Any:
        """The worst points first. A sample of the others shows whether they need it too."""

        def precise(indices: np.ndarray) -> np.ndarray:
            rows = zip(*(column[indices].tolist() for column in points), strict=True)
            places = (tuple(zip(self.symbols, row, strict=True)) for row in rows)
            values = np.array([precise_value(self.formula, place) for place in places])
            return np.where(np.isnan(values), rough[indices], values)

        def is_harmed(indices: np.ndarray) -> bool:
            sample = indices[:: len(indices) // _SAMPLES + 1]
            values = precise(sample)
            return bool((abs(values - rough[sample]) > _HARMLESS * abs(values)).any())

        order = np.argsort(left)
        count = _MOST_MENDED if is_harmed(order[MOST_LIMITS:]) else MOST_LIMITS
        if count == _MOST_MENDED and is_harmed(order[count:]):
            warn(
                "rounding",
                f"{plain_text(self.formula)} loses digits by cancellation at more than {count:,} "
                "points, and only that many were recomputed. Write it in a form that does not "
                "cancel, such as its series.",
            )
        values = precise(order[:count])
        found = rough.astype(np.result_type(rough, values))
        found[order[:count]] = values
        return found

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

    def _left_of_sums(self, points: list[np.ndarray]) -> np.ndarray:
        """The smallest ratio of a sum to the size of its terms."""
        flat = tuple(term for terms in self.sums for term in terms)
        values, left = iter(compiled(flat, self.symbols)(*points)), np.ones(len(points[0]))
        for terms in self.sums:
            parts = [next(values) for _ in terms]
            left = np.fmin(left, abs(sum(parts)) / sum(map(abs, parts)))
        return left
