"""`Table`: measured values on a line or a grid, interpolated."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise, product
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from . import limits
from .arrays import frozen
from .data import Data, Slopes
from .errors import ProblemError

# On a cell from 0 to 1: the functions of the values at its ends, and then of the slopes there.
_SHAPES = {
    "linear": [[1, -1], [0, 1]],
    "smooth": [[1, 0, -3, 2], [0, 0, 3, -2], [0, 1, -2, 1], [0, 0, -1, 1]],
}


class UnorderedPoint(ProblemError):
    """`index` counts the points as they were given."""

    index: int


class Table(Data):
    """Values at points on a line, or on a grid if `points` is a tuple of axes.

    `kind` is "linear", or "smooth" for a monotone cubic. A point that is given twice is a step.
    Beyond its ends a table keeps the last value. It can be called like a function.
    """

    def __init__(self, points: Any, values: ArrayLike, kind: str = "linear") -> None:
        if kind not in tuple(_SHAPES):
            raise ProblemError(f'The kind of a table is "linear" or "smooth", not {kind!r}.')
        is_grid = isinstance(points, tuple) and len(points) and all(map(np.ndim, points))
        axes = [_numbers(axis, "points") for axis in (points if is_grid else [points])]
        grid = _numbers(values, "values")
        if any(axis.ndim != 1 or len(axis) < 2 for axis in axes):
            raise ProblemError(
                "The points of a table are a list of two or more numbers, or for a grid a tuple of "
                "such lists."
            )
        if grid.shape != (shape := tuple(map(len, axes))):
            raise ProblemError(f"These points need values of shape {shape}, not {grid.shape}.")
        if grid.size > limits.TABLE_VALUES:
            raise ProblemError(f"A table has at most {limits.TABLE_VALUES:,} values.")
        for k, axis in enumerate(axes):
            _check_order(axis)
            if axis[0] > axis[-1]:
                axes[k], grid = axis[::-1].copy(), np.flip(grid, k).copy()
        self._axes, self._values, self._kind = [*map(frozen, axes)], frozen(grid), kind
        self.limits = tuple((float(axis[0]), float(axis[-1])) for axis in axes)
        self._is_stepped = not all(np.diff(axis).all() for axis in axes)

    def __call__(self, *arguments: ArrayLike) -> Any:
        if len(arguments) != len(self._axes):
            raise ProblemError(f"This table takes {len(self._axes)} argument(s).")
        arrays = np.broadcast_arrays(*(np.asarray(argument, float) for argument in arguments))
        return self._evaluate((), *(a.ravel() for a in arrays)).reshape(arrays[0].shape)[()]

    def __repr__(self) -> str:
        spans = ", ".join(f"{low:g} to {high:g}" for low, high in self.limits)
        return f"<Table of {self._values.size:,} values, {self._kind}, over {spans}>"

    @cached_property
    def _coefficients(self) -> dict[tuple[int, ...], np.ndarray]:
        """At the points: the values, and for cubics their slopes along each set of axes."""
        found: dict[tuple[int, ...], np.ndarray] = {(): self._values}
        for k, axis in enumerate(self._axes) if self._kind == "smooth" else ():
            found |= {(*key, k): _monotone_slopes(axis, v, k) for key, v in found.items()}
        return found

    def _evaluate(self, slopes: Slopes, *arguments: np.ndarray) -> np.ndarray:
        by_axis = [self._weights(k, x, slopes.count(k)) for k, x in enumerate(arguments)]
        total = np.zeros(len(arguments[0]))
        for choice in product(*by_axis):
            nodes, is_slope, weights = zip(*choice, strict=True)
            table = self._coefficients[tuple(np.flatnonzero(is_slope).tolist())]
            total += table[nodes] * np.prod(weights, axis=0)
        return total

    def _weights(self, k: int, x: np.ndarray, order: int) -> list[tuple[Any, bool, np.ndarray]]:
        axis = self._axes[k]
        cells = np.clip(axis.searchsorted(x, "right") - 1, 0, len(axis) - 2)
        width = axis[cells + 1] - axis[cells]
        is_within = ~((x < axis[0]) | (x > axis[-1])) & (width > 0)
        width = np.where(width > 0, width, 1)
        s = np.where(is_within, (x - axis[cells]) / width, x >= axis[-1])
        scale = is_within / width**order if order else 1
        shapes = (polynomial.polyder(shape, order) for shape in _SHAPES[self._kind])
        return [
            (cells + j % 2, j > 1, polynomial.polyval(s, shape) * scale * (width if j > 1 else 1))
            for j, shape in enumerate(shapes)
        ]

    def _is_rough(self, slopes: Slopes) -> bool:
        return any(slopes.count(k) > 1 + (self._kind == "smooth") for k in slopes)

    def _corners(self, argument: int) -> tuple[np.ndarray, np.ndarray]:
        return self._corners_by_axis[argument]

    @cached_property
    def _corners_by_axis(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Kept, since every time step asks for those of a table in the mass."""
        return [self._find_corners(k) for k in range(len(self._axes))]

    def _find_corners(self, argument: int) -> tuple[np.ndarray, np.ndarray]:
        axis = self._axes[argument]
        rows, widths = np.moveaxis(self._values, argument, 0).reshape(len(axis), -1), np.diff(axis)
        slopes = np.diff(rows, axis=0) / np.where(widths > 0, widths, np.inf)[:, None]
        bends = abs(np.diff(slopes, axis=0, prepend=0, append=0)).max(axis=1)
        sharpest = np.argsort(-bends, kind="stable")[: (bends > 1e-9 * bends.max()).sum()]
        return axis[1:][widths == 0], axis[sharpest]


def _numbers(value: Any, what: str) -> np.ndarray:
    try:
        if np.iscomplexobj(value) or np.ma.is_masked(value):
            raise TypeError
        array = np.array(value, float)
    except (TypeError, ValueError):
        raise ProblemError(f"The {what} of a table are real numbers, with none missing.") from None
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise ProblemError(f"The {what} of a table must be finite, but entry {where} is not.")
    return array


def _check_order(axis: np.ndarray) -> None:
    steps = np.diff(axis) * (1 if axis[-1] > axis[0] else -1)
    is_thrice = np.append(False, (steps[1:] == 0) & (steps[:-1] == 0))
    if axis[0] == axis[-1] and not steps.any():
        raise ProblemError("The points of a table must not all be the same.")
    for k in np.flatnonzero((steps < 0) | is_thrice)[:1].tolist():
        error = UnorderedPoint(
            f"The points of a table must all rise or all fall, and twice the same is a step. But "
            f"{axis[k + 1]:.10g} "
            f"{'comes a third time' if is_thrice[k] else f'follows {axis[k]:.10g}'}."
        )
        error.index = k + 1
        raise error


def _monotone_slopes(axis: np.ndarray, values: np.ndarray, along: int) -> np.ndarray:
    """Fritsch and Butland's, between one step and the next."""
    from scipy.interpolate import PchipInterpolator

    rows = np.moveaxis(values, along, 0)
    slopes = np.zeros_like(rows)
    for first, last in pairwise([0, *(np.flatnonzero(np.diff(axis) == 0) + 1), len(axis)]):
        if last - first > 1:
            own = axis[first:last]
            slopes[first:last] = PchipInterpolator(own, rows[first:last])(own, 1)
    return np.moveaxis(slopes, 0, along)
