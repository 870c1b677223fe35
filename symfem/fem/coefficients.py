"""Coefficients, and the one place where a kernel's inputs are looked up."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..base.data import Data
from ..kernels.kernel import Input, Lookup, Slot

# Of shape (..., dim), or a function that gives one axis when that is needed.
Vectors = np.ndarray | Callable[[int], Any]
NOWHERE = np.zeros(0)


class Coefficient(Protocol):
    """Data that a kernel takes as an argument, so that new values compile nothing."""

    def in_cells(self, cells: Any) -> Any: ...


class UniformCoefficient(NamedTuple):
    value: Any

    def in_cells(self, cells: Any) -> Any:
        return self.value


class CellwiseCoefficient(NamedTuple):
    values: np.ndarray

    def in_cells(self, cells: Any) -> Any:
        return self.values[cells]


class EvaluationContext:
    """A problem's given numbers. They become NumPy's, which divide by zero without raising."""

    def __init__(self, parameters: Mapping[str, Any]) -> None:
        self.parameters: dict[str, Any] = {
            name: v if isinstance(v, Data) else np.complex128(v) if v.imag else np.float64(v.real)
            for name, v in parameters.items()
        }
        self._constants = {
            name: UniformCoefficient(value) for name, value in self.parameters.items()
        }

    def coefficient(self, needed: Input) -> Coefficient:
        return self._constants[needed.key]

    def at(
        self,
        points: Vectors = NOWHERE,
        t: Any = 0.0,
        cells: Any = None,
        normal: Vectors = NOWHERE,
        unknown: Callable[[Slot], Any] | None = None,
        spacing: Any = None,
        inside: Vectors = NOWHERE,
        size: Callable[[], Any] = float,
    ) -> Lookup:
        """For points that lie in `cells`. Only what the kernel asks for need be given."""

        def lookup(needed: Slot | Input) -> Any:
            if isinstance(needed, Slot):
                assert unknown is not None
                return unknown(needed)
            match needed.kind:
                case "t":
                    return np.float64(t)
                case "x" | "n" | "inside" as kind:
                    vectors = points if kind == "x" else normal if kind == "n" else inside
                    return vectors(needed.key) if callable(vectors) else vectors[..., needed.key]
                case "spacing":
                    return spacing
                case "cell_size":
                    return size()
            return self.coefficient(needed).in_cells(cells)

        return lookup
