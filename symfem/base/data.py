"""Given values that are no formulas. Kernels call them, so new ones compile nothing."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .errors import ProblemError

Slopes = tuple[int, ...]  # the numbers of the arguments that a function is differentiated by


class Data(ABC):
    """A real function of some real arguments."""

    is_stepped = False  # whether it jumps
    limits: tuple[tuple[float, float], ...] = ()  # of each argument, beyond which it is held

    @abstractmethod
    def _evaluate(self, slopes: Slopes, *arguments: np.ndarray) -> np.ndarray:
        """At flat arrays of one length."""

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
    """Its slopes are centred differences of fourth order."""

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self.name, self.function = name, function

    def _evaluate(self, slopes: Slopes, *arguments: np.ndarray) -> np.ndarray:
        if not slopes:
            return self._called(arguments)
        (k, *others), along = slopes, arguments[slopes[0]]
        size = np.maximum(abs(along), 1e-2 * abs(along).max(initial=0))
        step = np.where(size > 0, size, 1e-2) * (1e-4 if len(slopes) == 1 else 2e-3)

        def difference(h: np.ndarray) -> np.ndarray:
            ahead, behind = ((*arguments[:k], along + s, *arguments[k + 1 :]) for s in (h, -h))
            rise = self._evaluate(tuple(others), *ahead) - self._evaluate(tuple(others), *behind)
            return rise / (2 * h)

        return (4 * difference(step) - difference(2 * step)) / 3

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
