"""The narrow peaks of a coefficient in its unknowns, which a step could pass unawares."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy

from ..language.open_slopes import data_calls, slots_of
from ..language.switches import switches
from ..language.symbols import Jet
from .kernel import Input, Kernel, Lookup

_HEIGHT = 2  # of a peak, over the larger of the values at the ends of a step
_MOST_CORNERS = 20  # of a table: its steps, and then the sharpest
# Shares of a step, to either side of a switch. Rounding swallows the least if the step is short.
_ASIDE = np.outer([-1, 1], [1e-9, 1e-5, 1e-1]).reshape(-1, 1)


@lru_cache(maxsize=256)
def peaks_of(kernel: Kernel) -> Peaks | None:
    """A peak lies beside a switch or a table's corner, or where a power or the like turns."""
    whole = sympy.Tuple(*kernel.formulas)
    turning = whole.atoms(sympy.Abs, sympy.tanh, sympy.cosh, sympy.sech, sympy.erf, sympy.erfc)
    signals = switches(whole) | {node.args[0] for node in turning}
    signals |= {power.base for power in whole.atoms(sympy.Pow) if power.exp.is_even}
    found = [s for s in signals if s.has(Jet) and s.is_real is not False and not s.is_nonnegative]
    tables = [
        (argument, slots_of(call)[0], slot)
        for call in sorted(data_calls(whole), key=str)
        for slot, argument in enumerate(call.args)
        if argument.has(Jet)
    ]
    found.sort(key=sympy.default_sort_key)
    return Peaks(kernel, found, tables) if found or tables else None


class Peaks:
    def __init__(
        self, kernel: Kernel, signals: list[sympy.Expr], tables: list[tuple[sympy.Expr, str, int]]
    ) -> None:
        """`tables` has arguments of data, each with the data's name and its own number."""
        formulas = [*signals, *(argument for argument, _, _ in tables)]
        self.kernel, self._signals = kernel, Kernel(formulas, kernel.frame, kernel.components)
        self._tables = [None] * len(signals) + [table[1:] for table in tables]

    def _crossings(self, first: Any, last: Any, lookup: Lookup) -> Iterator[tuple[Any, Any]]:
        for start, end, table in zip(first, last, self._tables, strict=True):
            levels = np.zeros(1)
            if table:
                levels = np.concatenate(lookup(Input("parameter", table[0]))._corners(table[1]))
                low, high = np.minimum(start, end).min(), np.maximum(start, end).max()
                levels = levels[(low <= levels) & (levels <= high)][:_MOST_CORNERS]
            yield from ((start - level, end - level) for level in levels)

    @np.errstate(all="ignore")
    def lie_between(self, before: Lookup, after: Lookup) -> bool:
        """Whether a coefficient is far larger at a zero of a signal than at both ends."""
        ends = {needed: (before(needed), after(needed)) for needed in self.kernel.inputs}
        first, last = (self._signals.unchecked(end) for end in (before, after))
        for start, end in self._crossings(first, last, before):
            crosses = np.sign(np.real(start)) != np.sign(np.real(end))
            if not crosses.any():
                continue
            zero = np.real(start / (start - end))[crosses]
            shares = np.vstack([0 * zero, 0 * zero + 1, np.clip(zero + _ASIDE, 0, 1)])
            along = {needed: _along(*pair, crosses, shares) for needed, pair in ends.items()}
            for value in self.kernel.unchecked(partial(_either, along, before)):
                sizes = np.broadcast_to(abs(value), shares.shape)
                if (sizes[2:].max(axis=0) > _HEIGHT * sizes[:2].max(axis=0)).any():
                    return True
        return False


def _either(known: dict[Any, Any], lookup: Lookup, needed: Any) -> Any:
    return known[needed] if needed in known else lookup(needed)


def _along(before: Any, after: Any, points: np.ndarray, shares: np.ndarray) -> np.ndarray:
    first, last = (np.broadcast_to(end, points.shape)[points] for end in (before, after))
    return first if first.dtype == bool else first + shares * (last - first)
