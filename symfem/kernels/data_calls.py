"""Calls of given data within a formula. Each becomes a plain argument of its kernel."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy

from ..base.data import Data
from ..base.errors import ProblemError
from ..language.open_slopes import is_data, slots_of


class DataCall:
    """`arguments` is the kernel of those of the call."""

    def __init__(self, call: sympy.Expr, arguments: Any) -> None:
        self.call, self.arguments = call, arguments
        self.name, slopes = slots_of(call)
        self.slopes = tuple(slopes)

    def value(self, data: Data, lookup: Any) -> Any:
        arrays = np.broadcast_arrays(*self.arguments.unchecked(lookup))
        if any(array.dtype.kind == "c" for array in arrays):
            raise ProblemError(f"{self.name} takes real arguments. Use re, im or abs.")
        flat = (np.ravel(array).astype(float, copy=False) for array in arrays)
        with np.errstate(all="ignore"):
            return data._evaluate(self.slopes, *flat).reshape(arrays[0].shape)[()]


def outermost_calls(node: sympy.Basic) -> Iterator[sympy.Expr]:
    walk = sympy.preorder_traversal(node)
    for part in walk:
        if is_data(part):
            walk.skip()
            yield part
