"""Given values that are no formulas. Kernels call them, so new ones compile nothing."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .errors import ProblemError

Slopes = tuple[int, ...]  # the numbers of the arguments that a function is differentiated by
_MOST_SHRINKINGS = 6


class Data(ABC):
    """A real function of some real arguments."""

    _is_stepped = False  # whether it jumps
    limits: tuple[tuple[float, float], ...] = ()  # of each argument, beyond which it is held

    @abstractmethod
    def _evaluate(self, slopes: Slopes, *arguments: np.ndarray) -> np.ndarray:
        """At flat arrays of one length."""

    def _is_rough(self, slopes: Slopes) -> bool:
        """Whether this derivative has point masses, at kinks."""
        return False

    def _corners(self, argument: int) -> tuple[np.ndarray, np.ndarray]:
        """Where along one argument it jumps; and where it bends, the sharpest first."""
        return np.zeros(0), np.zeros(0)


class GivenValues(dict[Any, Any]):
    """Each parameter's exact number, and beside them the `data` by name."""

    data: Mapping[str, Data]


def data_in(numbers: Mapping[Any, Any]) -> Mapping[str, Data]:
    return numbers.data if isinstance(numbers, GivenValues) else {}


def extended(
    numbers: Mapping[Any, Any], more: Mapping[Any, Any], data: Mapping[str, Data]
) -> GivenValues:
    whole = GivenValues({**numbers, **more})
    whole.data = {**data_in(numbers), **data}
    return whole


class PythonFunction(Data):
    """Its slopes are centred differences of fourth order, with steps cut until two agree."""

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self.name, self.function = name, function

    def _evaluate(self, slopes: Slopes, *arguments: np.ndarray) -> np.ndarray:
        if not slopes:
            return self._called(arguments)
        (k, *others), along = slopes, arguments[slopes[0]]
        size = np.maximum(abs(along), 1e-2 * abs(along).max(initial=0))
        step = np.where(size > 0, size, 1e-2) * (1e-4 if len(slopes) == 1 else 2e-3)
        result, left = np.empty(len(along)), np.arange(len(along))

        def difference(h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """And the size of its rounding errors."""
            own, ends = [a[left] for a in arguments], (along[left] + h, along[left] - h)
            a, b = (self._evaluate(tuple(others), *own[:k], x, *own[k + 1 :]) for x in ends)
            noise = 1e-14 * 1e4 ** len(others) * (abs(a) + abs(b))
            return (a - b) / (ends[0] - ends[1]), noise / h

        for shrinking in range(_MOST_SHRINKINGS):
            h = step[left] / 8**shrinking
            (fine, noise), (coarse, _) = difference(h), difference(2 * h)
            result[left] = (4 * fine - coarse) / 3
            if not len(left := left[~(abs(fine - coarse) <= 1e-5 * abs(fine) + noise)]):
                break
        return result

    def _called(self, arguments: tuple[np.ndarray, ...]) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self.function(*(a.copy() for a in arguments)))
        except Exception as error:
            raise ProblemError(
                f"The function given for {self.name} raised {type(error).__name__}: {error}. It "
                f"is called with {len(arguments)} array(s); numpy.vectorize adapts one for numbers."
            ) from error
        if values.dtype.kind not in "biuf" or values.shape not in ((), arguments[0].shape):
            raise ProblemError(
                f"The function given for {self.name} must return one real number for each point, "
                f"but gave {values.dtype} in the shape {values.shape} for {len(arguments[0])}. "
                "Give components, and real and imaginary parts, as functions of their own."
            )
        return np.broadcast_to(values.astype(float), arguments[0].shape)
