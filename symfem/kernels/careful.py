"""Evaluation node by node, for the points at which plain doubles overflow or give no value."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any

import numpy as np
import sympy

from ..language.symbols import Region
from .extended import Extended, apply, difference, extended, product, total, where
from .limit import COMPARISONS, limit
from .printer import compiled

# A limit takes milliseconds, so these bound the distinct points at which one part of a formula
# is given its limit, and those at which it may turn out to have none.
MOST_LIMITS, _MOST_SLOPE_LIMITS, _MOST_FAILURES = 2000, 16, 3
_LOGIC: dict[type, Callable[..., Any]] = {
    sympy.And: lambda *truths: reduce(np.logical_and, truths),
    sympy.Or: lambda *truths: reduce(np.logical_or, truths),
    sympy.Not: np.logical_not,
    sympy.ITE: np.where,
}


class CarefulEvaluation:
    """Extended-range arithmetic, in which a removable singularity takes its limit.

    `points` holds one flat array for each symbol. In a Jacobian, a term that is 0/0 or 0*inf and
    has no limit counts as 0, and so does an infinite one: that makes a Newton step inexact, and
    leaves the solution as it is.
    """

    def __init__(
        self, formula: sympy.Basic, points: dict[sympy.Symbol, np.ndarray], is_jacobian: bool
    ) -> None:
        self.formula, self.points, self.is_jacobian = formula, points, is_jacobian
        self.everywhere = np.ones(max(map(len, points.values()), default=1), bool)
        self.known: dict[sympy.Basic, tuple[Any, np.ndarray]] = {}
        self.drops_indeterminate = False

    def values(self) -> np.ndarray:
        found = self.value(self.formula, self.everywhere)
        if self.is_jacobian and (missing := ~np.isfinite(found.mantissa)).any():
            self.known, self.drops_indeterminate = {}, True
            terms = (self.value(t, self.everywhere) for t in sympy.Add.make_args(self.formula))
            rest = total([where(np.isinf(t.mantissa), extended(0.0), t) for t in terms])
            found = where(missing, rest, found)
        return found.double() if isinstance(found, Extended) else found

    @cached_property
    def is_isolated(self) -> np.ndarray:
        """Where the formula may have values close by. This spares most limits that would fail."""
        function, found = compiled((self.formula,), tuple(self.points)), ~self.everywhere
        for step in (1e-4, -1e-4, 1e-20, -1e-20):
            nudged = (
                v if isinstance(s, Region) else v + step * (k + 1) ** 0.5 * (abs(v) + (v == 0))
                for k, (s, v) in enumerate(self.points.items())
            )
            try:
                with np.errstate(over="raise"):
                    found = found | np.isfinite(function(*nudged)[0])
            except ArithmeticError:
                return self.everywhere
        return found

    def value(self, node: Any, needed: np.ndarray) -> Any:
        """An `Extended`, or the truth of a condition. Only the points `needed` are made right."""
        if node not in self.known or (needed & ~self.known[node][1]).any():
            self.known[node] = self._computed(node, needed), needed
        return self.known[node][0]

    def _computed(self, node: Any, needed: np.ndarray) -> Any:
        if isinstance(node, sympy.logic.boolalg.BooleanAtom):
            return np.bool_(bool(node))
        if node.is_Symbol:
            return self.points[node] if isinstance(node, Region) else extended(self.points[node])
        if node.is_Atom or (node.is_number and node.is_Pow and node.base.is_negative):
            return extended(compiled((node,), ())()[0])
        if node.is_Piecewise:
            result, left = extended(np.nan), needed
            for value, condition in node.args:
                if (taken := left & self.value(condition, left)).any():
                    result, left = where(taken, self.value(value, taken), result), left & ~taken
            return result
        parts = [self.value(argument, needed) for argument in node.args]
        if node.is_Relational:
            return COMPARISONS[node.rel_op](difference(*parts).mantissa, 0)
        if type(node) in _LOGIC:
            return _LOGIC[type(node)](*parts)
        if node.is_Add or node.is_Mul:
            return self._combined(node, parts, needed)
        result = apply(node.func, parts)
        if node.is_Pow and not node.exp.is_number:
            return self._power(node, parts, result, needed)
        missing = needed & np.isnan(result.mantissa)
        return self._with_limits(node, result, missing) if missing.any() else result

    def _power(
        self, node: sympy.Expr, parts: list[Extended], result: Extended, needed: np.ndarray
    ) -> Extended:
        """Doubles give 1 for the indeterminate forms 1^inf, 0^0 and inf^0. The last two keep it
        if they have no limit."""
        base, exponent = parts
        is_one = base.double() == 1
        result = where(is_one & ~np.isfinite(exponent.mantissa), extended(np.nan), result)
        is_open = (exponent.mantissa == 0) & ((base.mantissa == 0) | np.isinf(base.mantissa))
        return self._with_limits(node, result, needed & (is_open | np.isnan(result.mantissa)))

    def _combined(self, node: sympy.Expr, parts: list[Extended], needed: np.ndarray) -> Extended:
        """Regular terms and factors stay out of a limit, so that many points can share it."""
        combine = total if node.is_Add else product
        result = combine(parts)
        missing = needed & ~np.isfinite(result.mantissa)
        if not missing.any():
            return result
        if self.drops_indeterminate:
            is_defined = ~reduce(np.logical_or, (np.isnan(part.mantissa) for part in parts))
            return where(is_defined & np.isnan(result.mantissa), extended(0.0), result)
        regular, singular = [], {}
        for argument, part in zip(node.args, parts, strict=True):
            is_regular = np.isfinite(part.mantissa) & ((part.mantissa != 0) | node.is_Add)
            if (missing & ~is_regular).any():
                singular[argument] = part
            else:
                regular.append(part)
        # A factor may vanish but for rounding, as x^2 - 2 can, so the whole is tried too.
        if regular and len(singular) > 1:
            core = self._with_limits(node.func(*singular), combine([*singular.values()]), missing)
            result = where(missing, combine([core, *regular]), result)
        return self._with_limits(node, result, needed & ~np.isfinite(result.mantissa))

    def _with_limits(self, node: sympy.Expr, result: Extended, missing: np.ndarray) -> Extended:
        symbols = [s for s in self.points if s in node.free_symbols]
        if self.drops_indeterminate or not symbols or not missing.any():
            return result
        if not (missing := missing & self.is_isolated).any():
            return result
        columns = [self.points[s][missing] for s in symbols]
        _, firsts, inverse = np.unique(
            np.column_stack(columns), axis=0, return_index=True, return_inverse=True
        )
        limits: list[Any] = [np.nan] * len(firsts)
        failures, most = 0, _MOST_SLOPE_LIMITS if self.is_jacobian else MOST_LIMITS
        for k, first in enumerate(firsts if len(firsts) <= most else ()):
            point = [column[first].item() for column in columns]
            if np.isfinite(point).all():
                limits[k] = limit(node, tuple(zip(symbols, point, strict=True)))
            if (failures := failures + np.isnan(limits[k])) == _MOST_FAILURES:
                break
        found = np.full(len(missing), np.nan, np.result_type(float, np.array(limits)))
        found[missing] = np.array(limits)[inverse.ravel()]
        return where(np.isnan(found), result, extended(found))
