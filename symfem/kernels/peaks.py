"""The narrow peaks of a coefficient in its unknowns, which a step could pass unawares."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from ..language.switches import switches
from ..language.symbols import Jet
from .kernel import Kernel, Lookup

_HEIGHT = 2  # of a peak, over the larger of the values at the ends of a step
# Shares of a step, to either side of a switch. Rounding swallows the least if the step is short.
_ASIDE = np.outer([-1, 1], [1e-9, 1e-5, 1e-1]).reshape(-1, 1)


@lru_cache(maxsize=256)
def peaks_of(kernel: Kernel) -> Peaks | None:
    """A peak lies beside a switch, or where a modulus, a power or a hyperbolic function turns."""
    whole = sympy.Tuple(*kernel.formulas)
    turning = whole.atoms(sympy.Abs, sympy.tanh, sympy.cosh, sympy.sech, sympy.erf, sympy.erfc)
    signals = switches(whole) | {node.args[0] for node in turning}
    signals |= {power.base for power in whole.atoms(sympy.Pow) if power.exp.is_even}
    found = [s for s in signals if s.has(Jet) and s.is_real is not False and not s.is_nonnegative]
    return Peaks(kernel, sorted(found, key=sympy.default_sort_key)) if found else None


class Peaks:
    def __init__(self, kernel: Kernel, signals: list[sympy.Expr]) -> None:
        self.kernel, self._signals = kernel, Kernel(signals, kernel.frame, kernel.components)

    @np.errstate(all="ignore")
    def lie_between(self, before: Lookup, after: Lookup) -> bool:
        """Whether a coefficient is far larger at a zero of a signal than at both ends."""
        ends = {needed: (before(needed), after(needed)) for needed in self.kernel.inputs}
        first, last = (self._signals.unchecked(lambda n, k=k: ends[n][k]) for k in (0, 1))  # type: ignore[misc]
        for start, end in zip(first, last, strict=True):
            crosses = np.sign(np.real(start)) != np.sign(np.real(end))
            if not crosses.any():
                continue
            zero = np.real(start / (start - end))[crosses]
            shares = np.vstack([0 * zero, 0 * zero + 1, np.clip(zero + _ASIDE, 0, 1)])
            along = {needed: _along(*pair, crosses, shares) for needed, pair in ends.items()}
            for value in self.kernel.unchecked(along.__getitem__):
                sizes = np.broadcast_to(abs(value), shares.shape)
                if (sizes[2:].max(axis=0) > _HEIGHT * sizes[:2].max(axis=0)).any():
                    return True
        return False


def _along(before: Any, after: Any, points: np.ndarray, shares: np.ndarray) -> np.ndarray:
    first, last = (np.broadcast_to(end, points.shape)[points] for end in (before, after))
    return first if first.dtype == bool else first + shares * (last - first)
