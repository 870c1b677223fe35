"""Richardson extrapolation of one number, and Roache's grid convergence index."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.errors import ProblemError, warn
from .series import ErrorSeries

_SAFETY = 1.25
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Extrapolation:
    """From the three finest runs. All but `values` are NaN if those do not converge."""

    series: ErrorSeries  # of distances from the limit, the coarsest run first
    values: tuple[float, ...]
    limit: float
    order: float
    gci: float

    def text(self) -> str:
        if np.isnan(self.limit):
            return "The last three values do not converge, so there is no limit."
        order = f" at the order {self.order:.2f}" * bool(np.isfinite(self.order))
        return f"Extrapolated{order}: {self.limit:.10g}. Grid convergence index: {self.gci:.2g}."


def extrapolated(
    sizes: Any, values: Any, variable: str = "space", counts: Sequence[str] | None = None
) -> Extrapolation:
    h, f = _numbers(sizes, "sizes"), _numbers(values, "values")
    if len(h) != len(f) or len(h) < 3:
        raise ProblemError(
            f"An order takes three runs or more, each with a size and a value. There are {len(h)} "
            f"size(s) and {len(f)} value(s)."
        )
    if h.min() <= 0 or len(set(h)) < len(h):
        raise ProblemError("The sizes of the cells or steps must be positive, and all different.")
    ranks = np.argsort(-h)
    h, f, floor = h[ranks], f[ranks], _ROUNDING * abs(f).max()
    if abs(f[-1] - f[-2]) <= floor and abs(f[-2] - f[-3]) <= 1e4 * floor:
        order, limit = np.nan, f[-1]
    else:
        order = _order(h[-3:], f[-3:])
        limit = f[-1] + (f[-1] - f[-2]) / ((h[-2] / h[-1]) ** order - 1)
        _warn_of_doubts(h, f, order)
    gap = _SAFETY * abs(limit - f[-1])
    gci = gap / abs(f[-1]) if f[-1] else np.inf * gap if gap else 0.0
    labels = tuple(counts[k] for k in ranks) if counts else ("-",) * len(h)
    errors, floors = tuple(abs(f - limit).tolist()), (floor,) * len(h)
    series = ErrorSeries(
        variable, "quantity", "absolute", (*h.tolist(),), errors, floors, None, labels
    )
    return Extrapolation(series, tuple(f.tolist()), float(limit), order, float(gci))


def _numbers(given: Any, what: str) -> np.ndarray:
    try:
        array = np.asarray(given)
        if array.ndim == 1 and array.dtype.kind != "c" and np.isfinite(array.astype(float)).all():
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    raise ProblemError(f"The {what} are finite real numbers, one for each run, not {given!r:.80}.")


def _order(h: np.ndarray, f: np.ndarray) -> float:
    """The p for which f = a + b h^p passes through all three; NaN unless it is positive."""
    from scipy.optimize import brentq

    earlier, later = np.diff(f)
    if earlier * later <= 0:
        return np.nan
    coarse, _, fine = np.log(h / h[1])

    def misfit(p: float) -> float:
        return np.log(-np.expm1(p * coarse) / np.expm1(p * fine) * later / earlier)

    most = min(40, 500 / coarse)
    return brentq(misfit, 1e-3, most) if misfit(1e-3) < 0 < misfit(most) else np.nan


def _warn_of_doubts(h: np.ndarray, f: np.ndarray, order: float) -> None:
    earlier, later = np.diff(f[-3:])
    if earlier * later < 0:
        doubt = (
            f"The last three values oscillate, between {f[-3:].min():.8g} and {f[-3:].max():.8g}"
        )
    elif np.isnan(order):
        doubt = "The last three values do not draw together as the size (h, not a count) falls"
    elif len(h) > 3 and not abs((before := _order(h[-4:-1], f[-4:-1])) - order) <= 0.15 * order:
        previous = f"{before:.2f}" if np.isfinite(before) else "none"
        doubt = f"The runs are not yet asymptotic: the order went from {previous} to {order:.2f}"
    elif len(h) == 3 and not 0.5 <= order <= 8:
        doubt = f"The runs may not yet be asymptotic: the order is {order:.2f}"
    else:
        return
    warn("unresolved", f"{doubt}. Add finer runs before you trust an extrapolation.")
